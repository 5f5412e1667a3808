import bz2
import tracemalloc

import pytest

import cvxpy_nonsym as nonsym
from cvxpy_nonsym.formats import cbf_sizes
from cvxpy_nonsym.formats.cbf_reader import parse_cbf
from cvxpy_nonsym.linalg import memory

CONES = ["F", "L+", "L=", "Q", "QR", "GMEAN", "GMEANABS*", "INFNORM", "ONENORM", "@0:POW"]


def parse(compact):
    text = f"VER|4|OBJSENSE|MIN|POWCONES|1 2|2|1|2|{compact}".replace("|", "\n")
    return parse_cbf(text.encode(), "tiny.cbf")


@pytest.fixture(autouse=True)
def one_gibibyte(monkeypatch):
    monkeypatch.setattr(memory, "available_memory", lambda: 2**30)


@pytest.fixture
def peak():
    tracemalloc.start()
    yield lambda: tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()


@pytest.mark.parametrize(
    ("declaration", "size"),
    [
        *((f"VAR|19000000 1|{cone} 19000000", "19,000,000") for cone in CONES),
        *((f"VAR|1 1|F 1|CON|19000000 1|{cone} 19000000", "19,000,000") for cone in CONES),
        ("VAR|18003000 1|SVECPSD 18003000", "side up to 6,000"),
        ("PSDVAR|1|6000", "side up to 6,000"),
        ("VAR|1 1|F 1|PSDCON|2|3|6000", "side up to 6,000"),
        ("VAR|1200000 3|Q 400000|Q 400000|Q 400000", "1,200,000"),
    ],
)
def test_a_size_beyond_the_memory_is_refused_before_it_is_allocated(declaration, size, peak):
    with pytest.raises(MemoryError, match=rf"tiny.cbf, line \d+: .*{size}.* 1.0 GiB are available"):
        parse(declaration)
    assert peak() < 1e6


def test_sections_that_fit_alone_are_added_up():
    rows = "CON|400000 1|L+ 400000"
    assert parse(f"VAR|1 1|F 1|{rows}").b.size == 400_000
    with pytest.raises(MemoryError, match="CON declares a size of 400,000"):
        parse(f"VAR|300000 1|L+ 300000|{rows}")


@pytest.mark.parametrize("cone", CONES)
def test_the_estimate_covers_the_solve(cone, monkeypatch, peak):
    estimates, n = [], 3000
    monkeypatch.setattr(cbf_sizes, "require_memory", lambda needed, _: estimates.append(needed))
    nonsym.solve(parse(f"VAR|{n} 1|{cone} {n}|OBJACOORD|1|{n - 1} 1"))
    assert peak() < estimates[-1]


@pytest.mark.parametrize(
    ("declaration", "size"),
    [
        ("PSDVAR|1|700", "side 700"),
        ("VAR|1 1|F 1|PSDCON|1|700", "side 700"),
        ("VAR|245350 1|SVECPSD 245350", "side 700"),
        ("PSDVAR|8" + "|200" * 8, "up to 200 cost as much as one of 400"),
    ],
)
def test_large_matrices_that_no_coefficient_mentions_are_refused(declaration, size):
    with pytest.raises(ValueError, match=f"{size}.* limit of 300"):
        parse(declaration)


def test_a_large_matrix_whose_rows_are_all_mentioned_is_read():
    pairs = "|".join(f"0 {k + 1} {k} 1" for k in range(0, 700, 2))
    assert parse(f"PSDVAR|1|700|OBJFCOORD|350|{pairs}").cones == (nonsym.SemidefiniteCone(700),)


def test_a_tiny_packed_file_is_not_unpacked_beyond_the_memory(monkeypatch):
    monkeypatch.setattr(memory, "available_memory", lambda: 2**26)
    with pytest.raises(MemoryError, match=r"unpacks to over .* 64 MiB are available"):
        parse_cbf(100 * bz2.compress(b"\n" * 2**20), "tiny.cbf")
