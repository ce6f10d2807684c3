//! Reads the words of one rule: its methods, action and operands.

use super::{Action, Base, ChannelName, Condition, Inner, MethodPattern, Moment, Operand, Rule, Slot};
use crate::Pattern;

const ACTIONS: [(&str, Action); 37] = {
    use Action::*;
    [
        ("send", Send),
        ("receive", Receive),
        ("put", Put),
        ("take", Take),
        ("lock", Lock),
        ("read-lock", ReadLock),
        ("try-lock", TryLock),
        ("try-read-lock", TryReadLock),
        ("unlock", Unlock),
        ("read-unlock", ReadUnlock),
        ("request", Request),
        ("read-request", ReadRequest),
        ("unlock-any", UnlockAny),
        ("await", Await),
        ("wake", Wake),
        ("quiet-lock", QuietLock),
        ("quiet-unlock", QuietUnlock),
        ("start", Start),
        ("join", Join),
        ("end", End),
        ("rename", Rename),
        ("use-class", UseClass),
        ("read", Read),
        ("write", Write),
        ("handle", Handle),
        ("mute", Mute),
        ("unmute", Unmute),
        ("speculate", Speculate),
        ("validate", Validate),
        ("hashed", Hashed),
        ("get", Get),
        ("set", Set),
        ("update", Update),
        ("confirm", Confirm),
        ("retry", Retry),
        ("inspect", Inspect),
        ("change", Change),
    ]
};

const CHANNELS: [(&str, ChannelName); 8] = {
    use ChannelName::*;
    [
        ("hand-off", HandOff),
        ("atomic", Atomic),
        ("collection", Collection),
        ("notify", Notify),
        ("interrupt", Interrupt),
        ("memory", Memory),
        ("variable", Variable),
        ("phase", Phase),
    ]
};

pub fn blank_rule(moment: Moment, methods: &[&str], inner: Inner) -> Result<Rule, String> {
    Ok(Rule {
        moment,
        methods: method_patterns(methods)?,
        inner,
        condition: Condition::Always,
        guard: None,
        action: Action::Handle,
        channel: ChannelName::None,
        subject: Operand::default(),
        other: Operand::default(),
        slot: Slot::Constant(0),
        is_about_monitors: false,
    })
}

pub fn with_action(mut rule: Rule, text: &str) -> Result<Rule, String> {
    let mut words = text.split_whitespace();
    let addresses_memory = matches!(words.clone().nth(1), Some("memory" | "variable"));
    let mut next = |what: &str| {
        words.next().ok_or_else(|| format!("expected {what} in {:?}, after a colon", text.trim()))
    };
    rule.action = choose(&ACTIONS, next("an action")?, "an action")?;
    if matches!(rule.action, Action::Send | Action::Receive | Action::Put | Action::Take) || addresses_memory
    {
        rule.channel = choose(&CHANNELS, next("a kind of channel")?, "a kind of channel")?;
    }
    let needs_no_subject =
        matches!(rule.action, Action::Mute | Action::Unmute | Action::Speculate | Action::Validate);
    if !needs_no_subject && rule.channel != ChannelName::Variable {
        rule.subject = operand(next("an operand")?)?;
    }
    match words.collect::<Vec<_>>()[..] {
        [] => {}
        ["in" | "for", other] => rule.other = operand(other)?,
        ["at", "hash"] => rule.slot = Slot::Hash,
        ["at", slot] => {
            rule.slot = match (slot.parse(), operand(slot)) {
                (Ok(constant @ 0..), _) => Slot::Constant(constant),
                (_, Ok(Operand { base: Base::Argument(number), path })) if path.is_empty() => {
                    Slot::Argument(number)
                }
                (_, Ok(Operand { base: Base::This, path })) if path.len() == 1 => Slot::Field(path.concat()),
                _ => return Err(format!("{slot:?} is not a slot; use a small number, argN or this.FIELD")),
            }
        }
        ref extra => {
            return Err(format!("did not expect {:?}; put a comma between actions", extra.join(" ")));
        }
    }
    Ok(rule)
}

fn operand(word: &str) -> Result<Operand, String> {
    use Base::*;
    let mut parts = word.split('.');
    let first = parts.next().unwrap_or_default();
    let named = [
        ("this", This),
        ("target", Target),
        ("result", Result),
        ("last", Last),
        ("thread", Thread),
        ("none", Nothing),
    ];
    let base = match first.strip_prefix("arg").and_then(|number| number.parse::<usize>().ok()?.checked_sub(1))
    {
        Some(number) => Argument(number),
        None => choose(&named, first, "an operand").map_err(|message| message + ", arg1, arg2, …")?,
    };
    Ok(Operand { base, path: parts.map(str::to_owned).collect() })
}

pub fn method_patterns(words: &[&str]) -> Result<Vec<MethodPattern>, String> {
    if words.is_empty() {
        return Err("name at least one method or field".to_owned());
    }
    let parse = |word: &&str| {
        let (name, descriptor) = word.split_at(word.find('(').unwrap_or(word.len()));
        let (name, arity) =
            name.split_once('/').map_or((name, None), |(name, arity)| (name, Some(arity.parse())));
        match arity.transpose() {
            Ok(arity) if !name.contains([',', '.']) => {
                Ok(MethodPattern { name: Pattern::new(name), arity, descriptor: descriptor.to_owned() })
            }
            _ => Err(format!("{word:?} is not a method; write name, name/2 or name(I, with spaces between")),
        }
    };
    words.iter().map(parse).collect()
}

pub fn choose<T: Copy>(choices: &[(&str, T)], word: &str, what: &str) -> Result<T, String> {
    choices.iter().find(|(name, _)| *name == word).map(|&(_, value)| value).ok_or_else(|| {
        let names: Vec<&str> = choices.iter().map(|&(name, _)| name).collect();
        format!("{word:?} is not {what}; use one of {}", names.join(", "))
    })
}
