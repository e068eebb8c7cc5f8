"""The first page's account of the results, and the index of the paper's figures and tables."""

from html import escape
from itertools import groupby

from eqflow_companion.chapters.claims import Claim
from eqflow_companion.chapters.wording import title
from eqflow_companion.show.claims import answered, answers
from eqflow_companion.store.records import Records, changed, merged_claims, profile

PAPER_FILES = "_paper"  # the folder beside the pages
# Each of the paper's figures and tables: what it shows, and the chapter that has ours
EXHIBITS = {
    "figure_1": ("From snapshots to dynamics, on four kinds of data", "01_introduction"),
    "figure_2": ("Learned flows in the plane and on the Lorenz attractor", "02_learning_dynamics"),
    "figure_3": ("True and recovered dynamics of four chemical patterns", "03_turing_patterns"),
    "figure_4": ("How alike the Lorenz flows are, and how like the truth", "04_uniqueness"),
    "figure_5": ("Drawn creatures under the training-free dynamics", "05_artificial_life"),
    "figure_6": ("A score, a flow, and both together", "A_score_models"),
    "figure_7": ("How far each kind of field moves the Lorenz cloud", "B_long_term"),
    "figure_8": ("A skew-symmetric convolution", "D_skew_symmetry"),
    "table_1": ("Similarity between kinds of Lorenz field", "04_uniqueness"),
    "table_2": ("Similarity of a pattern's recovered change to the true one", "04_uniqueness"),
}


def notice(records: Records) -> str:
    """A warning on the first page, if this is not the default build."""
    unusual = changed(records)
    if profile(records) == "smoke":
        return "<p><strong>This is a smoke build. Its numbers mean nothing.</strong></p>"
    if profile(records) == "quick":
        unusual.insert(0, "the quick profile")
    if not unusual:
        return ""
    return (
        f"<p><strong>This build uses {escape(', '.join(unusual))}, which can change a verdict. The text "
        "describes the default build.</strong></p>"
    )


def tally(records: Records) -> str:
    """Both answers on each main claim, by subject."""
    claims = {id: Claim.from_json(id, entry) for id, entry in merged_claims(records).items()}
    subjects = groupby(answered(claims), lambda row: row[0].subject)
    return "".join(f"<h3>{subject}</h3>{answers(list(rows))}" for subject, rows in subjects)


def exhibit_files(name: str) -> list[str]:
    """The files of a figure or a table, as the build exports them."""
    kinds = ("png", "pdf") if name.startswith("figure") else ("csv",)
    return [f"{name.split('_')[0]}s/{name}.{kind}" for kind in kinds]


def exhibits(records: Records) -> str:
    """A list of the paper's figures and tables, with links to ours and to their files."""
    items = []
    for name, (subject, chapter) in EXHIBITS.items():
        label, after = title(name), "This build left its chapter out."
        if chapter in records:
            label = f'<a href="../notebooks/{chapter}.html#{name}">{label}</a>'
            after = " · ".join(
                f'<a download href="../{PAPER_FILES}/{file}">{file[-3:].upper()}</a>'
                for file in exhibit_files(name)
            )
        items.append(f"<li><strong>{label}.</strong> {subject}. {after}</li>")
    return f'<ul class="eq-exhibits">{"".join(items)}</ul>'
