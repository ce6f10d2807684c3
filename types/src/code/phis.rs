//! Drops the merges that merge nothing or that nothing uses, and numbers the remaining values afresh.

use super::{Body, Def, Value};

/// `used` are the values that instructions looked at.
pub fn simplify(body: &mut Body, used: &[Value]) {
    let mut replacements: Vec<Value> = (0..body.values.len()).collect();
    while replace_trivial(body, &mut replacements) {}

    let mut inputs: Vec<&[Value]> = vec![&[]; body.values.len()];
    body.blocks.iter().flat_map(|block| &block.phis).for_each(|phi| inputs[phi.value] = &phi.inputs);
    let mut is_kept: Vec<bool> =
        body.values.iter().map(|it| matches!(it.def, Def::Parameter | Def::Op(_))).collect();
    let mut waiting = used.to_vec();
    waiting.extend(body.ops.iter_mut().flat_map(|op| op.kind.operands_mut()).map(|operand| *operand));
    waiting.extend(body.blocks.iter().filter_map(|block| Some(block.test?.0)));
    while let Some(value) = waiting.pop() {
        let value = find(&mut replacements, value);
        if !std::mem::replace(&mut is_kept[value], true) {
            waiting.extend(inputs[value]);
        }
    }

    let mut numbers = vec![0; is_kept.len()];
    (0..is_kept.len()).filter(|&value| is_kept[value]).enumerate().for_each(|(new, old)| numbers[old] = new);
    let mut renumber = |value: &mut Value| *value = numbers[find(&mut replacements, *value)];
    for op in &mut body.ops {
        op.kind.operands_mut().into_iter().chain(&mut op.result).chain(&mut op.index).for_each(&mut renumber);
    }
    for block in &mut body.blocks {
        block.phis.retain(|phi| is_kept[phi.value]);
        for phi in &mut block.phis {
            phi.inputs.iter_mut().chain([&mut phi.value]).for_each(&mut renumber);
            phi.inputs.sort_unstable();
            phi.inputs.dedup();
        }
        block.test.iter_mut().for_each(|(value, _)| renumber(value));
    }
    let mut kept = is_kept.into_iter();
    body.values.retain(|_| kept.next() == Some(true));
}

/// Returns whether it found any.
fn replace_trivial(body: &mut Body, replacements: &mut [Value]) -> bool {
    let mut found = false;
    for block in &mut body.blocks {
        block.phis.retain(|phi| {
            let mut others =
                phi.inputs.iter().map(|&it| find(replacements, it)).filter(|&it| it != phi.value);
            let only = others.next().filter(|&first| others.all(|other| other == first));
            only.inspect(|&only| (replacements[phi.value], found) = (only, true)).is_none()
        });
    }
    found
}

fn find(replacements: &mut [Value], mut value: Value) -> Value {
    while replacements[value] != value {
        replacements[value] = replacements[replacements[value]];
        value = replacements[value];
    }
    value
}
