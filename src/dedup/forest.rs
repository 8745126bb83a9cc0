//! The groups so far.

use super::Link;
use crate::error::{Result, check_at_most};
use crate::limits::reserve;

/// A set's position in the input.
pub(super) type Member = u32;

/// A union-find structure in which each tree's root is its least member.
pub(super) struct Forest {
    /// Between calls, each member's root. It is never above the member.
    parents: Vec<Member>,
    /// The links that joined two trees.
    links: Vec<Link>,
}

impl Forest {
    pub(super) fn new(len: usize) -> Result<Self> {
        check_at_most("the number of sets", len, "the most for one run", Member::MAX as usize)?;
        let mut parents = Vec::new();
        reserve("the groups", &mut parents, len)?;
        parents.extend(0..len as Member);
        Ok(Self { parents, links: Vec::new() })
    }

    #[inline]
    pub(super) fn root(&self, member: Member) -> Member {
        self.parents[member as usize]
    }

    /// Joins the ends of each link. It then visits every member, so pass many links at once.
    pub(super) fn join(&mut self, links: impl IntoIterator<Item = Link>) {
        let before = self.links.len();
        for link in links {
            let (first, second) = (self.climb(link.first), self.climb(link.second));
            if first != second {
                self.parents[first.max(second)] = first.min(second) as Member;
                self.links.push(link);
            }
        }
        if self.links.len() > before {
            for member in 0..self.parents.len() {
                self.parents[member] = self.root(self.parents[member]);
            }
        }
    }

    /// Finds a root, halving the path to it.
    fn climb(&mut self, mut member: usize) -> usize {
        while self.parents[member] as usize != member {
            self.parents[member] = self.parents[self.parents[member] as usize];
            member = self.parents[member] as usize;
        }
        member
    }

    /// Each member's root, and the links.
    pub(super) fn into_parts(self) -> (Vec<Member>, Vec<Link>) {
        (self.parents, self.links)
    }
}
