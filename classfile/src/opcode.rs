//! The JVM's opcodes, and one table of their shapes.

use std::sync::LazyLock;

pub const ACONST_NULL: u8 = 1;
pub const ICONST_M1: u8 = 2;
pub const ICONST_0: u8 = 3;
pub const ICONST_1: u8 = 4;
pub const ICONST_5: u8 = 8;
pub const LCONST_0: u8 = 9;
pub const DCONST_1: u8 = 15;
pub const BIPUSH: u8 = 16;
pub const SIPUSH: u8 = 17;
pub const LDC: u8 = 18;
pub const LDC_W: u8 = 19;
pub const LDC2_W: u8 = 20;
pub const ILOAD: u8 = 21;
pub const ALOAD: u8 = 25;
pub const ILOAD_0: u8 = 26;
pub const ALOAD_3: u8 = 45;
pub const IALOAD: u8 = 46;
pub const LALOAD: u8 = 47;
pub const DALOAD: u8 = 49;
pub const AALOAD: u8 = 50;
pub const SALOAD: u8 = 53;
pub const ISTORE: u8 = 54;
pub const ASTORE: u8 = 58;
pub const ISTORE_0: u8 = 59;
pub const ASTORE_3: u8 = 78;
pub const IASTORE: u8 = 79;
pub const LASTORE: u8 = 80;
pub const DASTORE: u8 = 82;
pub const AASTORE: u8 = 83;
pub const BASTORE: u8 = 84;
pub const SASTORE: u8 = 86;
pub const POP: u8 = 87;
pub const POP2: u8 = 88;
pub const DUP: u8 = 89;
pub const DUP_X1: u8 = 90;
pub const DUP_X2: u8 = 91;
pub const DUP2: u8 = 92;
pub const DUP2_X1: u8 = 93;
pub const DUP2_X2: u8 = 94;
pub const SWAP: u8 = 95;
pub const IADD: u8 = 96;
pub const ISUB: u8 = 100;
pub const IMUL: u8 = 104;
pub const IDIV: u8 = 108;
pub const LDIV: u8 = 109;
pub const IREM: u8 = 112;
pub const LREM: u8 = 113;
pub const IUSHR: u8 = 124;
pub const IINC: u8 = 132;
pub const I2L: u8 = 133;
pub const LCMP: u8 = 148;
pub const DCMPG: u8 = 152;
pub const IFEQ: u8 = 153;
pub const IFNE: u8 = 154;
pub const IF_ICMPEQ: u8 = 159;
pub const IF_ICMPNE: u8 = 160;
pub const IF_ACMPNE: u8 = 166;
pub const GOTO: u8 = 167;
pub const JSR: u8 = 168;
pub const RET: u8 = 169;
pub const TABLESWITCH: u8 = 170;
pub const LOOKUPSWITCH: u8 = 171;
pub const IRETURN: u8 = 172;
pub const ARETURN: u8 = 176;
pub const RETURN: u8 = 177;
pub const GETSTATIC: u8 = 178;
pub const PUTSTATIC: u8 = 179;
pub const GETFIELD: u8 = 180;
pub const PUTFIELD: u8 = 181;
pub const INVOKEVIRTUAL: u8 = 182;
pub const INVOKESPECIAL: u8 = 183;
pub const INVOKESTATIC: u8 = 184;
pub const INVOKEINTERFACE: u8 = 185;
pub const INVOKEDYNAMIC: u8 = 186;
pub const NEW: u8 = 187;
pub const ARRAYLENGTH: u8 = 190;
pub const ATHROW: u8 = 191;
pub const CHECKCAST: u8 = 192;
pub const MONITORENTER: u8 = 194;
pub const MONITOREXIT: u8 = 195;
pub const WIDE: u8 = 196;
pub const MULTIANEWARRAY: u8 = 197;
pub const IFNULL: u8 = 198;
pub const IFNONNULL: u8 = 199;
pub const GOTO_W: u8 = 200;
pub const JSR_W: u8 = 201;

/// An instruction's length and the stack slots it takes and leaves. Each is 0 where the operands decide:
/// the length of switches and `wide`, and the slots of field accesses, calls and `multianewarray`.
#[derive(Clone, Copy)]
pub(crate) struct Shape {
    pub length: u8,
    pub pops: u8,
    pub pushes: u8,
}

#[inline]
pub(crate) fn shape(opcode: u8) -> Option<Shape> {
    static SHAPES: LazyLock<[Option<Shape>; 256]> =
        LazyLock::new(|| std::array::from_fn(|it| describe(it as u8)));
    SHAPES[usize::from(opcode)]
}

fn describe(opcode: u8) -> Option<Shape> {
    // Typed families run int, long, float, double, reference, so odd members are two slots wide.
    let width = |first: u8, stride: u8| 1 + (opcode - first) / stride % 2;
    let (length, pops, pushes) = match opcode {
        0 => (1, 0, 0),                      // nop
        9 | 10 | 14 | DCONST_1 => (1, 0, 2), // lconst, dconst
        ACONST_NULL..=13 => (1, 0, 1),       // other constants
        BIPUSH | LDC => (2, 0, 1),
        SIPUSH | LDC_W | NEW | JSR => (3, 0, 1),
        LDC2_W => (3, 0, 2),
        ILOAD..=ALOAD => (2, 0, width(ILOAD, 1)),
        ILOAD_0..=ALOAD_3 => (1, 0, width(ILOAD_0, 4)),
        LALOAD | DALOAD => (1, 2, 2),
        IALOAD..=SALOAD => (1, 2, 1),
        ISTORE..=ASTORE => (2, width(ISTORE, 1), 0),
        ISTORE_0..=ASTORE_3 => (1, width(ISTORE_0, 4), 0),
        LASTORE | DASTORE => (1, 4, 0),
        IASTORE..=SASTORE => (1, 3, 0),
        POP | ATHROW | MONITORENTER | MONITOREXIT => (1, 1, 0),
        POP2 => (1, 2, 0),
        DUP..=DUP_X2 => (1, opcode - DUP + 1, opcode - DUP + 2),
        DUP2..=DUP2_X2 => (1, opcode - DUP2 + 2, opcode - DUP2 + 4),
        SWAP => (1, 2, 2),
        IADD..=115 | 126..=131 => (1, 2 * width(IADD, 1), width(IADD, 1)), // arithmetic, logic
        116..=119 => (1, width(116, 1), width(116, 1)),                    // negation
        120..=125 => (1, width(120, 1) + 1, width(120, 1)),                // shifts
        IINC | GOTO | GETSTATIC..=INVOKESTATIC => (3, 0, 0),
        I2L | 135 | 140 | 141 => (1, 1, 2), // widening conversions
        136 | 137 | 142 | 144 => (1, 2, 1), // narrowing conversions
        138 | 143 => (1, 2, 2),             // l2d, d2l
        134 | 139 | 145..=147 | ARRAYLENGTH => (1, 1, 1), // other conversions
        LCMP | 151 | DCMPG => (1, 4, 1),
        149 | 150 => (1, 2, 1), // fcmp
        IFEQ..=158 | IFNULL | IFNONNULL => (3, 1, 0),
        IF_ICMPEQ..=IF_ACMPNE => (3, 2, 0),
        RET => (2, 0, 0),
        TABLESWITCH | LOOKUPSWITCH => (0, 1, 0),
        IRETURN..=ARETURN => (1, width(IRETURN, 1), 0),
        RETURN => (1, 0, 0),
        INVOKEINTERFACE | INVOKEDYNAMIC | GOTO_W => (5, 0, 0),
        188 => (2, 1, 1),                   // newarray
        189 | CHECKCAST | 193 => (3, 1, 1), // anewarray, instanceof
        WIDE => (0, 0, 0),
        MULTIANEWARRAY => (4, 0, 0),
        JSR_W => (5, 0, 1),
        _ => return None,
    };
    Some(Shape { length, pops, pushes })
}

/// For each slot that a `dup` or `swap` leaves, the slot it came from, counted from the deepest that the
/// instruction takes. Empty for other opcodes.
pub fn shuffle(opcode: u8) -> &'static [usize] {
    match opcode {
        DUP => &[0, 0],
        DUP_X1 => &[1, 0, 1],
        DUP_X2 => &[2, 0, 1, 2],
        DUP2 => &[0, 1, 0, 1],
        DUP2_X1 => &[1, 2, 0, 1, 2],
        DUP2_X2 => &[2, 3, 0, 1, 2, 3],
        SWAP => &[1, 0],
        _ => &[],
    }
}
