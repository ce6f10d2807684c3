//! Recording with a proof from `unravel verify`.

use unravel_rewriter::proof::Proof;
use unravel_trace_format::Detail;

use crate::options::Options;
use crate::recorder::Recorder;
use crate::warn;

pub fn read(options: &Options) -> Result<Option<Proof>, String> {
    if options.proof.is_some() && options.detail == Detail::Full {
        return Err("proof= leaves accesses out, and detail=full keeps them all; give only one".to_owned());
    }
    options.proof.as_deref().map(Proof::read).transpose()
}

impl Recorder {
    pub fn note_proof(&self) {
        if self.rewriter.scope.proof().is_some() {
            self.note_gap("proved code", "the accesses that its proof shows to be harmless are left out");
        }
    }

    /// The program is running by now, so it goes on.
    pub fn note_refused_proof(&self) {
        if let Some(cause) = self.rewriter.scope.proof().and_then(Proof::take_refusal) {
            let effect = "classes that load from now on get every probe, but earlier ones may hide findings";
            warn(format_args!("the proof is refused: {}; {effect}", cause.escape_debug()));
            self.note_gap("the program", &format!("its proof was refused, since {cause}; {effect}"));
        }
    }
}
