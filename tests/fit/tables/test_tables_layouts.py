"""The layouts of trackers, simulators and statistics programs, as files and as data frames."""

import io
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from eqflow_fit.tables import Request, read_object

RNG = np.random.default_rng(0)
X = RNG.normal(size=(60, 4)).round(4)
A, B, C, D = X.T
P, Q = RNG.uniform(0.5, 1, (2, 60)).round(4)
STEPS, N, SHUFFLED = np.arange(60), RNG.integers(3, 6, 60), RNG.permutation(60) + 1
T = STEPS / 4


def rows(*columns, separator=",", part=slice(None)):
    cells = list(zip(*np.broadcast_arrays(*columns), strict=True))[part]
    return "".join(separator.join(map(str, row)) + "\n" for row in cells)


def spaced(*columns, **options):
    return rows(*columns, separator=" ", **options)


def in_two(above, *columns, between=None, separator=" "):
    first, second = (rows(*columns, separator=separator, part=slice(n, n + 30)) for n in (0, 30))
    return above + first + (above if between is None else between) + second


QUOTED = [f'"{n % 30 + 1}"' for n in STEPS]
GROMACS = (
    '# gmx distance\n# a b c\n@    title "T"\n@    xaxis  label "{}"\n@    yaxis  label "{}"\n'
)
DUMP = "ITEM: TIMESTEP\n0\nITEM: BOX BOUNDS pp\n0.0 9.5\n0.0 9.5\nITEM: ATOMS id type x y\n"
LOOP = "Loop time of 0.5 on 1 procs\n\nNlocal: 40 ave 40\nrun 30\n"
HEADERS = {
    "DeepLabCut": (
        "scorer,net,net,net\nbodyparts,paw,paw,paw\ncoords,x,y,likelihood\n" + rows(STEPS, A, B, P),
        "paw_x,paw_y",
    ),
    "DeepLabCut, two animals": (
        f"scorer{',net' * 6}\nindividuals,m1,m1,m1,m2,m2,m2\nbodyparts{',paw' * 6}\n"
        f"coords{',x,y,likelihood' * 2}\n" + rows(STEPS, A, B, P, C, D, Q),
        "m1_paw_x,m1_paw_y,m2_paw_x,m2_paw_y",
    ),
    "no index": ("paw,paw,paw\nx,y,likelihood\n" + rows(A, B, P), "paw_x,paw_y"),
    "a title above groups": (
        "Gait,,,,\n,a,,b,\nt,Mean,SD,Mean,SD\n" + rows(T, A, P, B, Q),
        "a,b",
    ),
    "pandas levels": (
        ",L,L,R,R\n,hip,knee,hip,knee\nframe,,,,\n" + rows(STEPS, A, B, C, D),
        "L_hip,L_knee,R_hip,R_knee",
    ),
    "Prism": (",a,,,b,,\nMinutes,Mean,SD,N,Mean,SD,N\n" + rows(T, A, P, N, B, Q, N), "a,b"),
    "Prism, X named above": ("Hours,a,,b,\n,Mean,SEM,Mean,SEM\n" + rows(T, A, P, B, Q), "a,b"),
    "Prism, names repeated": ("t,a,a,b,b\nt,Mean,%CV,Mean,%CV\n" + rows(T, A, P, B, Q), "a,b"),
    "OpenSim markers": (
        "PathFileType\t4\t(X/Y/Z)\tm.trc\nDataRate\tCameraRate\tNumFrames\tNumMarkers\tUnits\n"
        "100\t100\t60\t1\tmm\nFrame#\tTime\tToe\n\t\tX1\tY1\tZ1\n\n"
        + rows(STEPS + 1, T, A, B, C, "", separator="\t"),
        "Toe_X1,Toe_Y1,Toe_Z1",
    ),
    "OpenSim motion": (
        "Coordinates\nversion=1\nnRows=60\ninDegrees=yes\n\nUnits are S.I. units (second, meters)\n"
        "endheader\ntime\thip\tknee\n" + rows(T, A, B, separator="\t   "),
        "hip,knee",
    ),
    "Vicon": (
        "Trajectories\n100\n,,S:Hip,,,S:Toe,,\nFrame,Sub Frame,X,Y,Z,X,Y,Z\n,,mm,mm,mm,mm,mm,mm\n"
        + rows(STEPS + 1, 0, A, B, 0, C, D, 0),
        "S:Hip_X,S:Hip_Y,S:Toe_X,S:Toe_Y",
    ),
    "a setting above x and y": ("Sample,mouse,\nt,x,y\n" + rows(T, A, B), "x,y"),
    "COPASI": ("# Time\t[A]\t[B]\t\n" + rows(T, A, B, "", separator="\t"), "[A],[B]"),
    "PLUMED, restarted": (
        in_two("#! FIELDS time phi psi\n#! SET min_phi -pi\n#! SET max_phi pi\n", T, A, B),
        "phi,psi",
    ),
    "GROMACS, restarted": (
        in_two(
            GROMACS.format("Time (ps)", "nm") + '@ s0 legend "a, b"\n@ s1 legend "c d"\n', T, A, B
        )
        + "&\n",
        "a, b,c d",
    ),
    "GROMACS, no legend": (GROMACS.format("Phi", "Psi") + spaced(A, B, "ALA-2"), "Phi,Psi"),
    "Colvars": (in_two("#   step   d1   d2\n", 100 * STEPS, A, B), "d1,d2"),
    "LAMMPS averages": (
        "# Time-averaged data\n# TimeStep c_1 c_2\n" + spaced(STEPS, A, B),
        "c_1,c_2",
    ),
    "LAMMPS dump": (in_two(DUMP, STEPS % 30 + 1, 1, A, B), "x,y"),
    "LAMMPS log": (
        "LAMMPS (2 Aug 2023)\nrun 30\n"
        + in_two(" Step Temp Press\n", STEPS, A, B, between=LOOP + " Step Temp Press\n")
        + LOOP,
        "Temp,Press",
    ),
    "R, appended": (in_two('"a" "b"\n', QUOTED, A, B), "a,b"),
    "R, appended without names": (in_two('"a" "b"\n', QUOTED, A, B, between=""), "a,b"),
    "appended with units": (in_two("Run\na,b\nmV,mV\n", A, B, separator=","), "a,b"),
    "times in a row": (rows(["time", "a", "b"], *np.c_[T, A, B]), "a,b"),
    "whole times in a row": (
        rows(["Time (s)", "a", "b"], *np.c_[STEPS, A, B].astype(object)),
        "a,b",
    ),
    "times as the header": (pd.DataFrame([A, B], ["a", "b"]).to_csv(index_label="species"), "a,b"),
}


@pytest.mark.parametrize("kind", HEADERS)
def test_names_and_rows_are_found(read, kind):
    text, names = HEADERS[kind]
    table = read(text)
    assert ",".join(table.names) == names
    assert_array_equal(table.values, X[:, : len(table.names)])


@pytest.mark.parametrize(("kind", "levels"), [("DeepLabCut, two animals", 4), ("Prism", 2)])
def test_a_frame_with_levels_of_names_is_read_as_its_file(kind, levels):
    text, names = HEADERS[kind]
    frame = pd.read_csv(io.StringIO(text), header=list(range(levels)), index_col=0)
    assert ",".join(read_object(frame, Request()).names) == names


def both(read, frame, **options):
    """The file's table, which the frame itself must also give."""
    table = read(frame.to_csv(index=False), **options)
    own = read_object(frame, Request(options.get("columns"), transpose=options.get("transpose")))
    assert own.names == table.names
    assert_allclose(own.values, table.values)
    return table


@pytest.mark.parametrize(
    ("names", "others"),
    [
        ("nose.x nose.y", {"frame_idx": STEPS // 2, "instance.score": P, "nose.score": 1.1 * Q}),
        ("x0 y0", {"c0": P}),
        ("noseX noseY", {"noseConfidence": P, "nose_error": 9 * Q, "nose_ncams": N}),
        ("a b", {"a_sd": P, "b SEM": Q, "a_n": N, "b_err": Q}),
        ("mean_a mean_b", {"sd_a": P, "n_b": N}),
        ("a b", {"SD": P, "SD.1": Q}),
        ("a b", {"X.1": 7 * SHUFFLED, "X": 31 * SHUFFLED[::-1]}),
        ("a b", {"...1": 7 * SHUFFLED, "old": SHUFFLED}),
        ("a b", {"seurat_clusters": N, "RNA_snn_res.0.5": N, "leiden": N, "Cluster": N}),
    ],
)
def test_what_describes_the_measurements_is_left_out(read, names, others):
    table = both(read, pd.DataFrame(others | dict(zip(names.split(), (A, B), strict=True))))
    assert table.names == names.split()
    assert all(repr(name) in " ".join(table.notices) for name in others)


@pytest.mark.parametrize(
    "columns",
    [
        {"x": A, "y": B, "S_score": P, "c": Q},
        {"x1": A, "y1": B, "p1": C},
        {"confidence": P, "accuracy": Q},
        {"theta": A, "theta_error": B, "SD1": P, "SD2": Q},
        {"N": N, "P": SHUFFLED // 2, "Z": A},
        {"X": 7 * SHUFFLED, "Y": 3 * SHUFFLED[::-1]},
        {"rank_a": SHUFFLED, "rank_b": SHUFFLED[::-1]},
        {"cluster_size": N, "n_clusters": N, "T_cell": N, "wild_type": N, "a": A},
    ],
)
def test_measurements_that_only_look_like_those_stay(read, columns):
    assert both(read, pd.DataFrame(columns)).names == list(columns)


def test_few_whole_numbers_get_a_notice_and_categories_are_labels(read):
    frame = pd.DataFrame({"a": A, "b": B, "k": N})
    assert "Fitted 'k', with few values" in both(read, frame).notices[0]
    frame["k"] = frame.k.astype("category")
    assert read_object(frame, Request()).names == ["a", "b"]
    assert read_object(frame, Request(["a", "k"])).values[:, 1].tolist() == N.tolist()


WIDE = pd.DataFrame({"cell": 7 * SHUFFLED, "a": A, "b": B})
LONG = WIDE.melt("cell", var_name="marker")


@pytest.mark.parametrize(
    "frame",
    [
        LONG,
        LONG.iloc[np.arange(120).reshape(2, 60).T.ravel()],
        LONG.assign(cell="c" + LONG.cell.astype(str)).set_axis(["who", "what", "level"], axis=1),
        LONG.assign(
            unit=LONG.marker + "/l", day=np.tile(N, 2), sd=np.r_[P, Q], n=range(120)
        ).rename(columns={"sd": "value_sd"}),
        LONG.assign(cell=np.tile(T % 5, 2), dish=np.tile(np.repeat([*"pqr"], 20), 2)),
    ],
)
def test_a_long_table_is_pivoted(read, frame):
    table = both(read, frame)
    assert table.names == ["a", "b"] and "Pivoted" in table.notices[0]
    assert_array_equal(table.values, X[:, :2])


def test_the_options_apply_to_the_pivoted_table_or_prevent_it(read):
    assert both(read, LONG, columns=["b", "a"]).values.tolist() == X[:, 1::-1].tolist()
    assert_array_equal(read(LONG.to_csv(), order="cell").order, WIDE.cell)
    assert read_object(LONG.set_index("cell"), Request()).names == ["a", "b"]
    assert len(both(read, LONG, transpose=False).values) == 120
    tracks = pd.DataFrame({"frame": STEPS // 2, "animal": ["p", "q"] * 30, "x": A, "y": B})
    assert both(read, tracks).names == ["x", "y"]


@pytest.mark.parametrize("transpose", [None, True])
def test_a_row_of_times_is_never_fitted_and_can_be_the_order(read, transpose):
    text = HEADERS["times in a row"][0]
    assert_array_equal(read(text, order="time", transpose=transpose).order, T)
    for index in (None, 0):
        frame = pd.read_csv(io.StringIO(text), index_col=index)
        assert_array_equal(read_object(frame, Request(transpose=transpose)).values, X[:, :2])


def test_numbered_columns_beside_clock_times_stay_columns(read):
    clock = [f"10:00:{n:02}" for n in STEPS]
    assert_array_equal(read("Time,1,2,3,4\n" + rows(clock, *X.T)).values, X)


def test_times_with_units(read):
    times = ["-5e-01 sec", "250ms", "1.5 min", "2 hr", "1 day"] * 12
    table = read("Time,a,b\n" + rows(times, A, B), order="Time")
    assert table.order[:5].tolist() == [-0.5, 0.25, 90, 7_200, 86_400]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (in_two("a,b\n", A, B, between="b,a\n", separator=","), "Another table begins in line 32"),
        (in_two("#! FIELDS a b\n", A, B, between="#! FIELDS a c\n"), "columns change"),
        (LONG.assign(cell=np.tile(N, 2)).to_csv(), "long table, but .*--no-transpose"),
    ],
    ids=["header", "fields", "long"],
)
def test_what_cannot_be_matched_up_is_refused(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


def test_one_huge_line_is_refused_before_it_is_split(read):
    content = b"1.5," * 3_000_000
    tracemalloc.start()
    with pytest.raises(ValueError, match="bytes in a line"):
        read(content)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * len(content)
