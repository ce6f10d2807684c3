//! Disjoint sets of numbers. Each set is known by its least member.

pub struct Partition {
    parents: Vec<usize>,
}

impl Partition {
    pub fn new(count: usize) -> Partition {
        Partition { parents: (0..count).collect() }
    }

    pub fn unite(&mut self, one: usize, other: usize) {
        let (one, other) = (self.find(one), self.find(other));
        self.parents[one.max(other)] = one.min(other);
    }

    pub fn find(&mut self, mut member: usize) -> usize {
        while self.parents[member] != member {
            self.parents[member] = self.parents[self.parents[member]];
            member = self.parents[member];
        }
        member
    }

    pub fn is_least(&self, member: usize) -> bool {
        self.parents[member] == member
    }
}
