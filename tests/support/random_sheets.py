"""Random worksheets, whose formulas mean the same to Excel and to LibreOffice.

The two truly differ in these places, so none of them is generated:

- A logical value is a number to LibreOffice. Excel skips it in a range that is summed or counted,
  and ranks it above every number. Here it is only an operand, a condition, or in AND and OR.
- Text that looks like a number is only an operand. As an argument, or under COUNTIF, they differ.
- 0^0 and ATAN2(0,0) are errors only in Excel, as are EXPON.DIST and LOGNORM.DIST below zero.
- LibreOffice lets IF work on arrays inside SUMPRODUCT, where Excel needs an array formula.
- SUMXMY2 of a range with text in it is an error in LibreOffice. Excel skips that pair.
- A cell that only repeats a blank is still blank to LibreOffice, and 0 to Excel.

In a template, # is the row, @ the row before, and each <kind> is drawn afresh from GRAMMAR.
"""

import random
import re

from benchmarks.layouts import new_book, quoted

CHANGING = ("B1", "B2", "B3")
ROWS = range(2, 10)
PROBES = [f"S{row}" for row in range(1, 13)]
DEPTH = 3

# Files spell the functions that came after Excel 2007 with a prefix.
_NEWER = re.compile(r"\b[A-Z]+(\.[A-Z]+)+\(")

# Columns: D ascends, E has either sign, F has gaps and text, G counts, H flags and I keys.
# These depend on the changing cells: J and K are filled down, L is a recurrence, M a running total,
# N has gaps and text, O is an array formula, and P has errors at some settings.
GRAMMAR = {
    "changing": "$B$1 | $B$2 | $B$3 | B$1 | B$2 | rate | twice | <elsewhere>",
    "literal": "2 | 3 | 0.5 | 1.25 | .75 | 1.5E-1 | 40% | PI() | scale | shadowed",
    "datum": "D# | $D# | E# | $E# | D$3 | $E$4 | 'Raw data'!A# | 'It''s 2'!$B#",
    "leaf": "<changing> | <changing> | <literal> | <datum> | <live>",
    "odd": '$B$5 | $B$6 | $B$7 | $B$8 | F# | H# | TRUE | FALSE | "2" | (<condition>)',
    "positive": "D# | $D$4 | (ABS(<changing>)+0.1) | EXP(<changing>/2) | (0.2+<changing>^2)",
    "share": "0.3 | 1/(1+EXP(<changing>)) | <changing>^2/20",
    "op": "+ | - | * | /",
    "than": "< | > | <= | >=",
    "flag": "TRUE | FALSE | 0 | 1",
    "index": "1 | 3 | 2.7 | G#+1 | 1+(<changing>>0.8) | IF(<condition>,2,5)",
    "number": "<arithmetic> | <arithmetic> | <elementary> | <choice> | <aggregate> | <aggregate>"
    " | <lookup> | <distribution>",
    "arithmetic": """<number><op><number> | <number><op><number><op><number>
        | (<number><op><number>)<op><number> | <number><op>(<number><op><number>)
        | -<leaf>^2 | <leaf>-<leaf>^2 | -(<number>)^2 | 2^-<changing>^2 | <positive>^<changing>^2
        | <positive>^-<changing> | <leaf>*-<leaf> | --<leaf> | +<leaf> | <leaf>--<leaf>^2
        | <changing>% | -<changing>%^2 | 2^<changing>% | (<number>)% | <leaf> + <leaf> * <leaf>
        | <changing>^3 | <changing>^-2 | <changing>^0.5 | <changing>^<changing>
        | <odd>*<leaf> | <leaf>+<odd> | <leaf>-<odd> | -<odd> | IFERROR(<leaf>/<odd>,<leaf>)
        | IFERROR(<leaf>*$B$9,<leaf>)""",
    "elementary": """EXP(<leaf>/3) | LN(<number>) | LN(<positive>) | LOG(<positive>)
        | LOG(<positive>,3) | LOG10(<positive>) | SQRT(<number>) | SQRT(ABS(<number>))
        | POWER(<positive>,<changing>) | ABS(<number>) | SIGN(<number>) | SIN(<leaf>) | COS(<leaf>)
        | TAN(<changing>) | ATAN(<number>) | ATAN2(<changing>,<number>) | ASIN(<changing>/2)
        | ACOS(<changing>/3) | SINH(<changing>) | COSH(<changing>) | TANH(<number>)
        | ASINH(<number>) | GAMMALN(<positive>) | ERF(<changing>) | ERFC(<changing>)
        | INT(<changing>*7) | MOD(<changing>*5,<literal>) | ROUND(<changing>*<leaf>,1)
        | ROUND(<changing>*90,-1) | ROUND(SIGN(<changing>)*(G#+0.5),0) | RADIANS(<number>)""",
    "condition": """<changing><than><number> | <changing><than><leaf> | G#=2 | G#<>3 | I#="a"
        | $B$5=0 | F#="" | F#<than><changing> | H# | ISNUMBER(F#) | NOT(<condition>)
        | AND(<condition>,<condition>) | OR(<condition>,<condition>) | OR($H$2:$H$4,<changing>>1)
        | ISERROR(SQRT(<changing>))""",
    "choice": """IF(<condition>,<number>,<number>) | IF(<condition>,<number>)*2
        | IF(<changing>>0,LN(ABS(<changing>)),<number>) | IF(G#,<number>,<number>)
        | IF($B$3>0,SQRT($B$3),<number>) | IFERROR(<number>,<number>) | IFERROR(LN(<leaf>),<leaf>)
        | CHOOSE(1+(<condition>),<number>,<number>) | CHOOSE(2,1/0,<number>)
        | MIN(<number>,<number>) | MAX(<number>,<number>,0) | SUM(<number>,<number>)""",
    "data": "$D$2:$D$9 | E$2:E$9 | xs | 'Raw data'!$A$2:$A$9",
    "full": "<data> | <column> | <column>",
    "gappy": "<full> | $F$2:$F$9 | <column with gaps>",
    "range": "<gappy> | <gappy> | <block> | OFFSET(<column>,1,0,4,1) | $D$2:INDEX(<data here>,5)",
    "data here": "$D$2:$D$9 | $E$2:$E$9",
    "total": """SUM | SUM | SUMSQ | AVERAGE | COUNT | MIN | MAX | STDEV | STDEV.S | STDEV.P
        | STDEVP | VAR | VAR.S | VAR.P | DEVSQ""",
    "paired": "SUMPRODUCT | RSQ | CORREL | SLOPE | INTERCEPT",
    "aggregate": """<total>(<range>) | <total>(<range>) | <total>(<range>,<changing>)
        | <total>(<range>,<range>) | PRODUCT(<gappy>)/1000 | <paired>(<gappy>,<full>)
        | <paired>(<full>,<gappy>) | SUMXMY2(<full>,<full>)
        | SUMPRODUCT(<array>) | SUMPRODUCT(<array>,<gappy>)
        | SUMPRODUCT(--(<full>><changing>),<full>) | SUMPRODUCT($H$2:$H$9*<full>)
        | SUMIF(<full>,">1") | SUMIF($I$2:$I$9,"a",<gappy>) | SUMIF($G$2:$G$9,G#,<gappy>)
        | SUMIF(<data>,"<"&D#,<full>) | COUNTIF(<gappy>,">=0.7") | COUNTIF($I$2:$I$9,"<>b")""",
    "array": """<full>*<changing> | (<full>-<full>)^2 | -<full>^2 | <full>/<data>+<changing>
        | EXP(-<changing>*<data>/4) | ABS(<full>-<changing>) | (<full>><changing>)*<full>""",
    "lookup": """INDEX(<full>,<index>) | INDEX(<table>,<index>,2) | INDEX(<gappy>,<index>)*2
        | SUM(INDEX(<table>,0,2)) | MATCH(<positive>,$D$2:$D$9) | MATCH(I#,$I$2:$I$9,0)
        | INDEX(<full>,MATCH(G#,$G$2:$G$9,0)) | VLOOKUP(D#,<table>,<last>,FALSE)
        | VLOOKUP(<positive>+1,<table>,<last>) | OFFSET($D$1,G#+1,<last>-1)
        | SUM(OFFSET($D$2,0,<last>-1,3,1)) | INDEX({1.5,2,4},1,2)""",
    "distribution": """NORM.DIST(<leaf>,<changing>,<positive>,<flag>)
        | NORM.DIST(E#,1,<changing>,FALSE) | NORMDIST(<leaf>,<leaf>,<positive>,<flag>)
        | NORMSDIST(<leaf>) | NORM.S.DIST(<leaf>,<flag>) | POISSON(G#,<positive>,<flag>)
        | POISSON.DIST(G#,<positive>,<flag>) | BINOM.DIST(G#,8,<share>,<flag>)
        | BINOMDIST(G#,6,<share>,<flag>) | WEIBULL(D#,<positive>,<positive>,<flag>)
        | WEIBULL.DIST(<positive>,1.5,<positive>,<flag>) | EXPON.DIST(D#,<positive>,<flag>)
        | LOGNORM.DIST(<positive>,<changing>,<positive>,<flag>)""",
    "array formula": """<total>(<array>) | SUM(IF(<full>><changing>,<array>,<changing>))
        | SUM(IF(ISNUMBER(<column with gaps>),<full>)) | MAX(IF($I$2:$I$9="a",<array>))
        | SUM(MMULT(TRANSPOSE(<array>),<full>)) | SUM(MMULT($J$2:$L$9,$B$1:$B$3)*<full>)
        | SUM(<full>*TRANSPOSE($B$1:$B$3)) | SUMSQ($J$2:$K$9-<full>) | SUM({1,2,3}*$B$1:$B$3)
        | SUM(IFERROR(LN(<full>),<changing>)) | SUM(TRANSPOSE(<column>)*$D$12:$K$12)
        | INDEX(MMULT(TRANSPOSE($J$2:$K$9),$D$2:$E$9),2,1)""",
    "risky": """P# | SUM(P2:P9) | SQRT($B$3)*<number> | IF($B$3>0,<number>,1/0) | LN(<live>-1)
        | IF(LN($B$3)>0,1,2) | MAX(P#,<number>) | ($B$3^0.5>0)*1 | IF(OR(TRUE,P#>0),1,2)
        | IF($B$3>0,<number>,"none") | 0*LN($B$3) | 1/(1/($B$3>0)) | EXP(-1/($B$3>0))
        | 1/EXP(2000*($B$3>0)) | LN($B$3)^0 | INDEX(<full>,5+4*($B$3>0))""",
    # The last term makes sure that it depends on a changing cell.
    "probe": """=<number>+B1 | =<number>+B1 | =<arithmetic>+B1 | =<arithmetic>+B1
        | =<elementary>-<elementary>+B1 | =<choice>+B1 | =<aggregate>+B1 | =<aggregate>+B1
        | =<lookup>+B1 | =<distribution>+B1 | {=<array formula>+B1} | =<risky>+B1""",
    "recurrence": """L@*<changing>/3+D# | L@+<changing>*TANH(L@)-E# | MAX(L@-J#,<changing>)+D#
        | IF(L@><changing>,L@/2,L@+K@)+E# | SIN(L@)*<changing>+J@ | AVERAGE(L$2:L@)*<changing>+E#
        | OFFSET(L#,-1,0)/2+<changing>*D#""",
    "running": "SUM(J$2:J#) | SUM($K$2:K#) | SUM(J#:J$9) | SUM(M@,K#) | MAX(J$2:J#)+D#",
    "with errors": "LN(J#) | SQRT(E#*<changing>) | <changing>/(G#-2) | F#*<changing>",
}
# What a formula may read, before and after the columns from J on have been written.
_EARLY = {
    "live": "<changing>",
    "column": "<data>",
    "column with gaps": "$F$2:$F$9",
    "block": "$D$2:$G$9 | $B$1:$B$3 | $A$1:$B$3 | $D#:$G#",
    "table": "$D$2:$E$9",
    "last": "2",
}
_LATE = {
    "live": "J# | $K# | L# | L$9 | M# | O# | F$12",
    "column": "$J$2:$J$9 | K$2:K$9 | $L$2:$L$9 | M2:M9 | O2:O9 | fitted",
    "column with gaps": "$N$2:$N$9",
    "block": "J:J | $L:$L | N:N | J:K | 12:12 | J1:K11 | $J#:$O# | D12:K13 | P2:P9 | K9:J2",
    "table": "$D$2:$O$9",
    "last": "7 | 9 | 10",
}
_SHALLOW = {"number": "<leaf>", "condition": "<changing><than><leaf>"}


class Generator:
    """`cells` and `names` gather the sheets, as `new_book` takes them."""

    def __init__(self, seed):
        self._random = random.Random(seed)
        self._packs = {}
        self.sheets = []
        self.names = {"scale": 1.75, "shadowed": 9}
        self.cells = {f"'Raw data'!A{row}": self._datum(0.2, 3) for row in ROWS}
        self.cells |= {f"'It''s 2'!B{row}": self._datum(-2, 2) for row in ROWS}

    def _datum(self, low, high):
        return round(self._random.uniform(low, high), 3) or 0.001

    def setting(self):
        """Values of the changing cells, with too many digits to tie with anything."""
        ranges = [(0.2, 2), (-0.5, 2), (-2, 2)]
        return [round(self._random.uniform(*each), 9) for each in ranges]

    def _deal(self, choices):
        """As from a pack of cards, so that every choice comes up before any comes again."""
        pack = self._packs.setdefault(choices, [])
        if not pack:
            pack += choices.split("|")
            self._random.shuffle(pack)
        return pack.pop().strip()

    def _draw(self, template, grammar, depth=DEPTH):
        def drawn(match):
            kind = match[1]
            choices = (_SHALLOW if depth <= 0 and kind in _SHALLOW else grammar)[kind]
            return self._draw(self._deal(choices), grammar, depth - (kind in _SHALLOW))

        return re.sub(r"<([a-z ]+)>", drawn, template)

    def _data(self):
        pick, count = self._random.choice, len(ROWS)
        gappy = [self._datum(-1, 3) for _ in range(count - 3)] + [None, None, "n/a"]
        return {
            "D": [round(0.4 * row - self._datum(0.3, 0.6), 3) for row in ROWS],
            "E": [self._datum(-2, 3) for _ in ROWS],
            "F": self._random.sample(gappy, count),
            "G": [self._random.randrange(6) for _ in ROWS],
            "H": [pick([True, False]) for _ in ROWS],
            "I": [pick("abc") for _ in ROWS],
        }

    def add_sheet(self):
        number = len(self.sheets) + 1
        title = self._random.choice(["Model_{}", "Model {}", "Run-{} (Ann's)"]).format(number)
        sheet, elsewhere = quoted(title), f"'Working out'!$A${number}"
        early, late = (GRAMMAR | each | {"elsewhere": elsewhere} for each in (_EARLY, _LATE))
        cells = {"A1": "a", "A2": "b", "A3": "c", "B6": True, "B7": False, "B8": "3", "B9": "n/a"}
        cells |= {f"{letter}1": f"column {letter}" for letter in "DEFGHIJKLMNOP"}
        for letter, values in self._data().items():
            cells |= {f"{letter}{row}": value for row, value in zip(ROWS, values, strict=True)}
        # ATAN keeps what follows well conditioned, and the last term makes a column vary.
        for letter, template in {
            "J": "=IFERROR(ATAN(<number>),0.5)+$B$1*D#",
            "K": "=IFERROR(ATAN(<number>),J#)-xs*E#*$B$2",
            "L": "=<recurrence>",
            "M": "=<running>",
            "N": "=K#*<changing>+D#",
            "P": "=<with errors>",
        }.items():
            text = self._draw(template, early, DEPTH - 1)
            cells |= {f"{letter}{row}": _in_row(text, row) for row in ROWS}
        blank, label = self._random.sample(ROWS, 2)
        cells |= {"L2": "=B3", f"N{blank}": None, f"N{label}": "lost"}
        cells["O2:O9"] = self._draw("{=J2:J9*<changing>+SIN(<data>)}", early)
        for letter, before in zip("DEFGHIJK", "CDEFGHIJ", strict=True):  # filled across
            cells[f"{letter}12"] = f"={before}12*$B2/2+$B$1"
            cells[f"{letter}13"] = f"={letter}$12*$J2"
        for probe in PROBES:
            cells[probe] = _in_row(self._draw("<probe>", late), self._random.choice(ROWS))
        self.cells |= {f"{sheet}!{key}": each for key, each in cells.items() if each is not None}
        self.cells[elsewhere] = f"={sheet}!B2*0.5+{sheet}!$B$1"
        local = {"rate": "B3", "xs": "D2:D9", "fitted": "J2:J9", "twice": f"=2*{sheet}!$B$1-1"}
        local |= {"shadowed": 0.6} if number % 2 else {}
        self.names |= {f"{sheet}!{name}": what for name, what in local.items()}
        self.sheets.append(title)

    def save(self, path, settings):
        """`settings` has the values of the changing cells of each sheet."""
        values = {
            f"{quoted(title)}!{cell}": value
            for title in self.sheets
            for cell, value in zip(CHANGING, settings[title], strict=True)
        }
        new_book(self.cells | values, self.names).save(path)
        return path


def _in_row(template, row):
    text = template.replace("#", str(row)).replace("@", str(row - 1))
    return _NEWER.sub(r"_xlfn.\g<0>", text)
