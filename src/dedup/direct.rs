//! Direct linkage: within each connected group, in order, a set is dropped for the first kept set
//! that it resembles.
//!
//! A large group's kept sets are indexed by their [prefixes](super::prefix). Once the index is full,
//! the sets that resemble none of them wait for another pass with a new one.

use super::Link;
use super::bitmaps::Bitmaps;
use super::buckets::Buckets;
use super::corpus::{Corpus, Reader};
use super::forest::{Forest, Member};
use super::pairs::{EXACT_COST, MOST_FOR_ALL_PAIRS, WORK_PER_REPORT};
use super::prefix::{ItemMap, Order, PrefixItem};
use crate::error::Result;
use crate::progress::Counter;

/// Turns the `connected` groups into stars around kept sets. A set that is kept only because its
/// group's budget ran out is marked in `uncovered`.
pub(super) fn select(
    corpus: Corpus<'_>,
    connected: Forest,
    budget: u64,
    uncovered: &mut [bool],
    counter: &Counter<'_>,
) -> Result<Forest> {
    let members = Vec::from_iter(0..corpus.len() as Member);
    let groups = Buckets::by_label(&members, |member| connected.root(member))?;
    drop((members, connected));
    let outcomes = corpus.map(groups.runs(), |run, reader| {
        let mut selection = Selection::default();
        for group in groups.iter_in(run) {
            selection.add(group, budget, reader, counter)?;
        }
        counter.repeat().map(|()| selection)
    })?;
    let mut stars = Forest::new(corpus.len())?;
    for selection in outcomes {
        stars.join(selection.links)?;
        selection.uncovered.into_iter().for_each(|member| uncovered[member as usize] = true);
    }
    Ok(stars)
}

#[derive(Default)]
struct Selection {
    links: Vec<Link>,
    uncovered: Vec<Member>,
}

impl Selection {
    fn add(
        &mut self,
        group: &[Member],
        budget: u64,
        reader: &mut Reader<'_>,
        counter: &Counter<'_>,
    ) -> Result<()> {
        if let [first, second] = *group {
            self.links.extend(reader.link(first, second)?);
            return Ok(());
        }
        let order = (group.len() > MOST_FOR_ALL_PAIRS)
            .then(|| Order::sample(group.len(), |place| group[place], reader))
            .transpose()?;
        let (budget, capacity) =
            (budget.saturating_mul(group.len() as u64), Index::capacity(group));
        let (mut waiting, mut work, mut reported) = (group.to_vec(), 0, 0);
        while !waiting.is_empty() {
            let mut kept = Kept::new(order.as_ref(), &waiting, reader)?;
            for member in std::mem::take(&mut waiting) {
                let effort = if work > budget { Effort::ShortLists } else { Effort::AllLists };
                let search = kept.search(member, effort, reader)?;
                work += search.work;
                if search.link.is_none() && search.skipped_a_list {
                    self.uncovered.push(member);
                }
                match search.link {
                    Some(link) => self.links.push(link),
                    None if kept.index.postings.len() >= capacity => waiting.push(member),
                    None => kept.keep_last_searched(member)?,
                }
                if work - reported > WORK_PER_REPORT {
                    reported = work;
                    counter.repeat()?;
                }
            }
        }
        Ok(())
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Effort {
    AllLists,
    /// The budget is spent, so lists as long as an oversized bucket are skipped.
    ShortLists,
}

#[derive(Default)]
struct Search {
    link: Option<Link>,
    work: u64,
    skipped_a_list: bool,
}

/// The sets that one pass has kept.
struct Kept<'a> {
    /// Without an order, all the sets are in one list.
    order: Option<&'a Order>,
    members: Vec<Member>,
    /// The set that each was last compared with.
    last_compared: Vec<Member>,
    bitmaps: Bitmaps,
    index: Index,
    /// The lists that the last set searched for belongs in.
    lists: Vec<List>,
    ranks: Vec<u32>,
}

impl<'a> Kept<'a> {
    fn new(order: Option<&'a Order>, members: &[Member], reader: &mut Reader<'_>) -> Result<Self> {
        let (size, mut bitmaps) = (reader.size(members[members.len() / 2])?, Bitmaps::default());
        // Each kept set takes about twice its slack in postings.
        let most = Index::capacity(members) / (1 + 2 * reader.threshold().slack(size) as usize);
        bitmaps.reset(reader.threshold(), size, most.clamp(1, members.len()));
        let (members, last_compared, index, lists, ranks) = Default::default();
        Ok(Self { order, members, last_compared, bitmaps, index, lists, ranks })
    }

    /// Looks for the first kept set that resembles `member`.
    fn search(
        &mut self,
        member: Member,
        effort: Effort,
        reader: &mut Reader<'_>,
    ) -> Result<Search> {
        let (threshold, size) = (reader.threshold(), reader.size(member)?);
        let set = reader.set(member)?;
        self.bitmaps.set_probe(threshold, set);
        self.lists.clear();
        match self.order {
            Some(order) => order.visit_prefix(set, threshold, 0, &mut self.ranks, |item| {
                self.lists.push(List::of(item, size));
            }),
            None => self.lists.push(List::ALL),
        }
        let mut search = Search { work: EXACT_COST, ..Search::default() };
        let mut first = self.members.len();
        for list in List::partners(&self.lists) {
            let Some((len, places)) = self.index.places(list) else { continue };
            if effort == Effort::ShortLists && len > MOST_FOR_ALL_PAIRS {
                search.skipped_a_list = true;
                continue;
            }
            for place in places {
                if place >= first {
                    break;
                }
                search.work += 1;
                if std::mem::replace(&mut self.last_compared[place], member) == member
                    || self.bitmaps.first_candidate(place..place + 1).is_none()
                {
                    continue;
                }
                search.work += EXACT_COST;
                if let Some(link) = reader.link(self.members[place], member)? {
                    (first, search.link) = (place, Some(link));
                }
            }
        }
        Ok(search)
    }

    fn keep_last_searched(&mut self, member: Member) -> Result<()> {
        self.lists.iter().for_each(|list| self.index.push(*list, self.members.len()));
        self.members.push(member);
        self.last_compared.push(member);
        self.bitmaps.store_probe()
    }
}

/// A list of the index. Each item has two: one of the sets in which it comes early enough for them
/// to be the smaller of a pair, and one of the other sets that have it in their prefix.
#[derive(Clone, Copy)]
struct List(u64);

impl List {
    const EARLY: u64 = 1;
    const ALL: Self = Self(Self::EARLY);

    fn of(item: PrefixItem, size: u32) -> Self {
        Self(item.hash << 1 | u64::from(item.largest_partner >= size))
    }

    /// The lists that hold every set that resembles a set of `own` lists. One of a pair is the
    /// smaller, so two late items never meet.
    fn partners(own: &[Self]) -> impl Iterator<Item = Self> {
        let early = own.iter().map(|list| Self(list.0 | Self::EARLY));
        let late = own.iter().filter(|list| list.0 & Self::EARLY != 0);
        early.chain(late.map(|list| Self(list.0 & !Self::EARLY)))
    }
}

/// Linked lists of places among the kept sets, each ascending.
#[derive(Default)]
struct Index {
    lists: ItemMap<Ends>,
    /// A place, and the next posting of its list.
    postings: Vec<(u32, u32)>,
}

struct Ends {
    first: u32,
    last: u32,
    len: u32,
}

impl Index {
    /// The postings at which the index of a group is full. It grows with the group, so that the
    /// number of passes does not.
    fn capacity(group: &[Member]) -> usize {
        const LEAST: usize = 400_000;
        group.len().clamp(LEAST, 1 << 31)
    }

    fn push(&mut self, list: List, place: usize) {
        let posting = self.postings.len() as u32;
        self.postings.push((place as u32, posting));
        let ends =
            self.lists.entry(list.0).or_insert(Ends { first: posting, last: posting, len: 0 });
        self.postings[ends.last as usize].1 = posting;
        (ends.last, ends.len) = (posting, ends.len + 1);
    }

    /// A list's length and places.
    fn places(&self, list: List) -> Option<(usize, impl Iterator<Item = usize>)> {
        let Ends { first: mut next, len, .. } = *self.lists.get(&list.0)?;
        let places = (0..len).map(move |_| {
            let place;
            (place, next) = self.postings[next as usize];
            place as usize
        });
        Some((len as usize, places))
    }
}
