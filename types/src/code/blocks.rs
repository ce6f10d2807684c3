//! Cuts a method's instructions into blocks. Within one, every instruction has the same handlers.

use std::ops::Range;

use unravel_classfile::opcode::{JSR, JSR_W, MONITOREXIT, RET};
use unravel_classfile::{Code, Error};

use super::{Block, BlockIndex};

pub struct Layout {
    /// Block 0 is an empty entry.
    pub blocks: Vec<Block>,
    pub instructions: Vec<Range<usize>>,
    pub predecessor_counts: Vec<usize>,
    pub is_handler: Vec<bool>,
    /// The block of each instruction.
    pub block_at: Vec<BlockIndex>,
}

impl Layout {
    pub fn of(code: &Code) -> Result<Layout, Error> {
        let count = code.instructions.len();
        let mut begins = vec![false; count + 1];
        (begins[0], begins[count]) = (true, true);
        for (index, instruction) in code.instructions.iter().enumerate() {
            code.jumps_from(index).for_each(|target| (begins[target], begins[index + 1]) = (true, true));
            begins[index + 1] |= !instruction.falls_through();
        }
        for handler in &code.handlers {
            [handler.covers.start, handler.covers.end, handler.entry]
                .iter()
                .for_each(|&it| begins[it] = true);
        }
        let starts: Vec<usize> = [0].into_iter().chain((0..=count).filter(|&index| begins[index])).collect();
        let instructions: Vec<Range<usize>> = starts.windows(2).map(|pair| pair[0]..pair[1]).collect();
        if instructions.len() * code.handlers.len() > crate::limits::MERGED_SLOTS {
            return Err(Error::MethodTooLarge);
        }
        let block_at: Vec<BlockIndex> = instructions
            .iter()
            .enumerate()
            .flat_map(|(block, range)| range.clone().map(move |_| block))
            .collect();

        // A subroutine is taken to return to every `jsr`, which adds paths and so only loses proofs.
        let is_jsr = |&index: &usize| matches!(code.instructions[index].opcode, JSR | JSR_W);
        let returns: Vec<usize> = (0..count - 1).filter(is_jsr).map(|index| index + 1).collect();
        let mut blocks = vec![Block { successors: vec![1], ..Block::default() }];
        for range in &instructions[1..] {
            let (last, instruction) = (range.end - 1, &code.instructions[range.end - 1]);
            let mut next: Vec<usize> = code.jumps_from(last).collect();
            if instruction.opcode == RET {
                next.extend(&returns);
            } else if instruction.falls_through() && !is_jsr(&last) && range.end < count {
                next.push(range.end);
            }
            let mut block = Block { ends_with_exit: instruction.opcode == MONITOREXIT, ..Block::default() };
            block.successors = next.into_iter().map(|index| block_at[index]).collect();
            block.successors.sort_unstable();
            block.successors.dedup();
            for handler in code.handlers.iter().filter(|handler| handler.covers.contains(&range.start)) {
                block.handlers.push(block_at[handler.entry]);
                if handler.catch_type == 0 {
                    break;
                }
            }
            blocks.push(block);
        }
        let (mut predecessor_counts, mut is_handler) = (vec![0; blocks.len()], vec![false; blocks.len()]);
        for block in &blocks {
            block.successors.iter().for_each(|&successor| predecessor_counts[successor] += 1);
            block.handlers.iter().for_each(|&handler| is_handler[handler] = true);
        }
        mark_loops(&mut blocks);
        Ok(Layout { blocks, instructions, predecessor_counts, is_handler, block_at })
    }
}

/// A cycle has an edge that leads back over each of its blocks. Others in between are marked too.
fn mark_loops(blocks: &mut [Block]) {
    let mut earliest = usize::MAX;
    for (index, block) in blocks.iter_mut().enumerate().rev() {
        earliest = block.successors.iter().chain(&block.handlers).fold(earliest, |least, &it| least.min(it));
        block.is_in_loop = earliest <= index;
    }
}
