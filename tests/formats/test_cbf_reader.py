import bz2
import gzip
import lzma
import math

import numpy as np
import pytest

import cvxpy_nonsym as nonsym
from cvxpy_nonsym.formats import text
from cvxpy_nonsym.formats.cbf import read_cbf

# Maximise 10 + x0 + 2 x1 over x >= 0 with x0 + x1 <= 1.5.
SMALL = """VER
3
OBJSENSE
MAX
VAR
2 1
L+ 2
CON
1 1
L- 1
OBJACOORD
2
0 1
1 2
OBJBCOORD
10
ACOORD
2
0 0 1
0 1 1
BCOORD
1
0 -1.5
"""


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "problem.cbf"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_cbf(path)

    return read


def lines(compact):
    return compact.replace("|", "\n")


def test_the_sense_and_the_constant_are_kept(read):
    result = nonsym.solve(read(SMALL))
    assert result.objective == pytest.approx(13)
    assert result.x == pytest.approx([0, 1.5], abs=1e-7)


SAVED_OTHERWISE = {
    "crlf": SMALL.replace("\n", "\r\n"),
    "cr": SMALL.replace("\n", "\r"),
    "no last line end": SMALL.rstrip(),
    "dos end": SMALL + "\x1a",
    "blank lines": SMALL.replace("\n", "\n\n \t\n"),
    "comments": "# größe\n" + SMALL.replace("\n", "# 1 2\n  # VAR\n"),
    "code page": ("# größe\n" + SMALL.replace(" ", "\xa0")).encode("cp1252"),
    "stray spaces": SMALL.replace(" ", " \t\u00a0").replace("\n", "  \n "),
    "spellings": SMALL.replace("-1.5", "-.15E+01").replace("0 1 1", "+0 01 +1."),
    "no integers": SMALL.replace("CON\n", "INT\n0\nCON\n"),
    "gzip": gzip.compress(SMALL.encode()),
    "gzip in parts": gzip.compress(SMALL[:30].encode()) + gzip.compress(SMALL[30:].encode()),
    "bzip2": bz2.compress(SMALL.encode()),
    "xz": lzma.compress(SMALL.encode()),
    "gzip of utf-16": gzip.compress(SMALL.encode("utf-16")),
    **{
        f"{encoding}, mark {bool(mark)}": (mark + SMALL).encode(encoding)
        for encoding in ("utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be")
        for mark in ("", "\ufeff")
    },
}


@pytest.mark.parametrize("way", SAVED_OTHERWISE)
def test_the_way_a_file_was_saved_makes_no_difference(read, way):
    problem = read(SAVED_OTHERWISE[way])
    assert problem.A.toarray().tolist() == [[1, 1], [-1, 0], [0, -1]]
    assert (problem.q.tolist(), problem.b.tolist()) == ([1, 2], [1.5, 0, 0])
    assert (problem.constant, problem.maximize) == (10, True)
    assert problem.cones == (nonsym.NonnegativeCone(3),)


def test_of_a_sequence_the_first_problem_is_read_with_a_warning(read):
    with pytest.warns(UserWarning, match="line 24: CHANGE is not supported"):
        assert read(SMALL + lines("CHANGE|BCOORD|1|0 -7|")).b.tolist() == [1.5, 0, 0]


WEIGHTS = "POWCONES|3 6|2|1|3|3|1|1|2|1|5|POW*CONES|2 5|2|3|1|3|2|1|1|"
R2 = math.sqrt(2)
# A cone, a point in it with one entry left open, and the least or greatest value of that entry.
BOUNDARIES = [
    ("L+", [None, 1], "MIN", 0),
    ("L-", [None, -1], "MAX", 0),
    ("L=", [None], "MAX", 0),
    ("Q", [None], "MIN", 0),
    ("Q", [None, 3, -4], "MIN", 5),
    ("QR", [None, 3], "MIN", 0),
    ("QR", [None, 2, 3, -4], "MIN", 25 / 4),
    ("EXP", [None, 2, 3], "MIN", 2 * math.exp(3 / 2)),
    ("EXP*", [None, 3, -2], "MIN", 2 * math.exp(-3 / 2 - 1)),
    ("@0:POW", [16, 81, None], "MIN", -2 * 27),
    ("@0:POW", [16, 1, None, 1], "MAX", math.sqrt(3)),
    ("@0:POW", [None, 1], "MIN", 0),
    ("@1:POW", [16, 81, 4, None], "MAX", 2 * 3 * 2),
    ("@1:POW", [16, 81, 4, None, 3, 4], "MAX", math.sqrt(144 - 25)),
    ("@2:POW", [None, 3, 4], "MIN", 5),
    ("@0:POW*", [12, 81 / 4, None], "MAX", 8 * 3),
    ("@1:POW*", [2, 4, 81 / 4, None, 5], "MAX", math.sqrt(144 - 25)),
    ("@0:POWH", [16, 81, None], "MAX", 2 * 27),
    ("@0:POWH", [None, 1, -5], "MIN", 0),
    ("@0:POWH*", [12, 81 / 4, None], "MIN", -8 * 3),
    ("@0:POWH*", [12, 81 / 4, None], "MAX", 0),
    ("GMEANABS", [1, 2, 4, None], "MIN", -2),
    ("GMEANABS*", [1, 2, 4, None], "MAX", 6),
    ("GMEAN", [1, 2, 4, None], "MAX", 2),
    ("GMEAN", [None, 2, 4, -7], "MIN", 0),
    ("GMEAN*", [1, 2, 4, None], "MIN", -6),
    ("GMEAN*", [1, 2, 4, None], "MAX", 0),
    ("INFNORM", [None, 3, -4], "MIN", 4),
    ("ONENORM", [None, 3, -4], "MIN", 7),
    ("ONENORM", [None], "MIN", 0),
    ("SVECPSD", [None, 2 * R2, 1, 3 * R2, 0, 2], "MIN", 4 / 1 + 9 / 2),
]


@pytest.mark.parametrize("place", ["VAR", "CON"])
@pytest.mark.parametrize(("cone", "point", "sense", "expected"), BOUNDARIES)
def test_each_cone_has_the_boundary_of_its_definition(read, place, cone, point, sense, expected):
    """The cone comes twice, with a free entry between, and the objective adds the two."""
    point = [*point, 0, *point]
    size, cones = len(point), f"3|{cone} {len(point) // 2}|F 1|{cone} {len(point) // 2}"
    opened = [k for k, value in enumerate(point) if value is None]
    fixed = [(k, value) for k, value in enumerate(point) if value is not None]
    if place == "VAR":
        structure = f"VAR|{size} {cones}|CON|{len(fixed)} 1|L= {len(fixed)}"
        costs, A = opened, [f"{row} {k} 1" for row, (k, _) in enumerate(fixed)]
        b = [f"{row} {-value}" for row, (_, value) in enumerate(fixed)]
    else:
        structure = f"VAR|2 1|F 2|CON|{size} {cones}"
        costs, A = [0, 1], [f"{k} {column} 1" for column, k in enumerate(opened)]
        b = [f"{k} {value}" for k, value in fixed]
    data = f"OBJACOORD|2|{costs[0]} 1|{costs[1]} 1|ACOORD|{len(A)}|{'|'.join(A)}"
    content = f"VER|4|{WEIGHTS}OBJSENSE|{sense}|{structure}|{data}|BCOORD|{len(b)}|{'|'.join(b)}"
    assert nonsym.solve(read(lines(content))).objective == pytest.approx(2 * expected, abs=2e-6)


def test_matrix_variables_and_inequalities_give_the_least_eigenvalue(read):
    """min <C, X> with trace X = 1 is the least eigenvalue, as is max t with C - tI >= 0."""
    C = np.random.default_rng(0).normal(size=(3, 3))
    C += C.T
    places = [(0, 0), (1, 0), (1, 1), (0, 2), (2, 1), (2, 2)]  # one is in the upper triangle
    entries = "6|" + "|".join(f"1 {i} {j} {C[i, j]}" for i, j in places)
    primal = (
        f"VER|1|OBJSENSE|MIN|PSDVAR|2|2|3|VAR|1 1|L+ 1|CON|1 1|L= 1|OBJFCOORD|{entries}|"
        "FCOORD|3|0 1 0 0 1|0 1 1 1 1|0 1 2 2 1|BCOORD|1|0 -1"
    )
    dual = (
        "VER|1|OBJSENSE|MAX|VAR|2 2|F 1|L+ 1|PSDCON|2|1|3|OBJACOORD|1|0 1|"
        f"HCOORD|4|0 1 0 0 1|1 0 0 0 -1|1 0 1 1 -1|1 0 2 2 -1|DCOORD|{entries}"
    )
    for content in (primal, dual):
        objective = nonsym.solve(read(lines(content))).objective
        assert objective == pytest.approx(np.linalg.eigvalsh(C)[0], rel=1e-6)


FAULTS = [
    ("VER\n3\n", "", 1, "begins with VER"),
    ("VER\n3", "VER\n5", 2, "version 5"),
    ("MAX", "MOST", 4, "MIN or MAX"),
    ("OBJSENSE\nMAX\n", "", 21, "without OBJSENSE"),
    ("2 1\nL+ 2", "3 1\nL+ 2", 6, "add up to 2"),
    ("2 1\nL+ 2", "9000000000 1\nL+ 9000000000", 6, "limit of 20,000,000"),
    ("2 1\nL+ 2", "1" * 30 + " 1", 6, "beyond every limit"),
    ("L+ 2", "L* 2", 7, "unknown cone 'L\\*'"),
    ("L+ 2", "@0:HVECQCE 2", 7, "cone @0:HVECQCE, which QICS adds to CBF, is not supported"),
    ("VAR\n", "QCECONES\n1 2\nVAR\n", 5, "keyword QCECONES, which QICS .* is not supported"),
    ("VAR\n", "SOS1\n1\nVAR\n", 5, "keyword SOS1 is not supported; those read are VER, "),
    ("\nACOORD", "\nACORD", 17, "ACORD is not supported; did you mean ACOORD"),
    ("L+ 2", "EXP 2", 7, "needs 3"),
    ("L+ 2", "SVECPSD 2", 7, "needs 1, 3, 6"),
    ("L+ 2", "@0:POW 2", 7, "POWCONES has listed 0"),
    ("VAR\n", "POWCONES\n1 2\n2\n1\n-1\nVAR\n", 9, "must be positive"),
    ("VAR\n", "POWCONES\n1 3\n2\n1\n1\nVAR\n", 6, "declares 3 weights"),
    ("CON\n", "INT\n1\n70\nCON\n", 10, "INT's entry 70 is out of range"),
    ("CON\n", "PSDVAR\n1\n100000\nCON\n", 10, "limit"),
    ("CON\n", "PSDVAR\n1\n2\nOBJFCOORD\n1\n0 2 0 1\nCON\n", 13, "outside its matrix"),
    ("CON\n", "PSDVAR\n1\n2\nOBJFCOORD\n2\n0 1 0 1\n0 0 1 1\nCON\n", 14, "second time"),
    ("OBJBCOORD", "OBJACOORD", 15, "second time"),
    ("\nACOORD", "\nacoord", 17, "did you mean ACOORD"),
    ("\nACOORD\n2", "\nACOORD\n1", 20, "check the count"),
    ("\nACOORD\n2", "\nACOORD\n400000000", 21, "found 'BCOORD'"),
    ("0 1 1", "0 2 1", 20, "out of range: VAR"),
    ("0 1 1", "0 -1 1", 20, "'-1' is not a nonnegative integer"),
    ("0 1 1", "0 0 1", 20, "second time"),
    ("0 1 1", "0 1 1 1", 20, "2 indices and a value"),
    *(("-1.5", bad, 23, "not a finite number") for bad in ("-1,5", "nan", "1e999", "x", "1\0")),
    ("0 -1.5\n", "", 22, "may have been cut"),
]


@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
@pytest.mark.parametrize(("good", "bad", "line", "cause"), FAULTS)
def test_a_fault_is_named_with_its_line(read, good, bad, line, cause, line_end):
    with pytest.raises(ValueError, match=f"problem.cbf, line {line}: .*{cause}"):
        read(SMALL.replace(good, bad, 1).replace("\n", line_end))


def test_a_file_cut_within_a_section_is_refused(read):
    all_lines, complete = SMALL.splitlines(keepends=True), {7, 10, 14, 16, 20}
    for count in set(range(len(all_lines))) - complete:
        with pytest.raises(ValueError, match=f"line {max(count, 1)}: "):
            read("".join(all_lines[:count]))


@pytest.mark.parametrize(("name", "library"), [("gzip", gzip), ("bzip2", bz2), ("xz", lzma)])
def test_a_cut_or_damaged_packed_file_is_refused(read, name, library):
    packed = library.compress(SMALL.encode())
    damaged = packed[:40] + bytes(10) + packed[50:]
    for content in damaged, *(packed[:size] for size in range(6, len(packed))):
        with pytest.raises(ValueError, match=rf"line \d+: the {name} data are cut or damaged"):
            read(content)


def test_an_archive_is_named_as_one(read):
    with pytest.raises(ValueError, match="is a zip file"):
        read(b"PK\x03\x04" + SMALL.encode())


def test_a_gzip_file_is_not_unpacked_beyond_the_limit(read, monkeypatch):
    monkeypatch.setattr(text, "LARGEST_TEXT", 1000)
    with pytest.raises(ValueError, match="limit of 1,000 bytes"):
        read(gzip.compress(b"\n" * 2000))


def test_a_damaged_file_is_read_or_refused_with_a_line(read):
    rng, refused = np.random.default_rng(0), 0
    for _ in range(300):
        content = np.frombuffer(SMALL.encode(), np.uint8).copy()
        content[rng.integers(content.size, size=2)] = rng.choice(list(b"0129 \n-.e#Q\0\xff"), 2)
        try:
            read(content.tobytes())
        except ValueError as error:
            assert ", line " in str(error)
            refused += 1
    assert refused > 200
