"""The first page's account of the results, and the index of the paper's figures and tables."""

from html import escape
from itertools import groupby

from eqflow_companion.chapters import answers, wording
from eqflow_companion.chapters.claims import Claim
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


def _claims(records: Records) -> dict[str, Claim]:
    return {id: Claim.from_json(id, entry) for id, entry in merged_claims(records).items()}


def _notice(records: Records) -> str:
    if profile(records) == "smoke":
        return "<p><strong>This is a smoke build. Its numbers mean nothing.</strong></p>"
    if unusual := ["the quick profile"] * (profile(records) == "quick") + changed(records):
        notice = f"This build uses {escape(', '.join(unusual))}, which can change a verdict."
        return f"<p><strong>{notice}</strong></p>"
    return ""


def findings(records: Records) -> str:
    """What we found, in a sentence for each subject that was run."""
    claims, sentences = _claims(records), []
    found = {main.test: test for main, test, _ in answers.answered(claims)}
    alike, true = found.get("table1.learned.learned"), found.get("fidelity.authors_protocol")
    if alike and true:
        sentences.append(
            f"On the Lorenz system, flows trained from different seeds have a similarity of "
            f"{wording.headline(alike)} to one another but {wording.headline(true)} to the true dynamics, "
            f"where 1 is a perfect match and the paper has {true.paper:g}."
        )
    rows = (wording.table_2_row(claims, network) for network in ("unet", "training_free"))
    if cells := next(filter(None, rows), None):
        measured, paper = [cell.measured for cell in cells], [cell.paper or 0 for cell in cells]
        sentences.append(
            f"From still images of chemical patterns it predicts their change with a similarity of "
            f"{min(measured):.2f} to {max(measured):.2f}, where the paper has {min(paper):.2f} to "
            f"{max(paper):.2f}."
        )
    if born := found.get("life.over_k.born"):
        sentences.append(
            f"Drawn fireflies arise from noise under {born.measured:.0%} of the random flows that we try."
        )
    return f"{_notice(records)}<p>{' '.join(sentences)}</p>"


def tally(records: Records) -> str:
    """Both answers on each main claim, by subject."""
    subjects = groupby(answers.answered(_claims(records)), lambda row: row.main.subject)
    return "".join(
        f"<h3>{subject}</h3>{answers.table(list(rows), brief=True)}" for subject, rows in subjects
    )


def exhibit_files(name: str) -> list[str]:
    """The files of a figure or a table, as the build exports them."""
    kinds = ("png", "pdf") if name.startswith("figure") else ("csv",)
    return [f"{name.split('_')[0]}s/{name}.{kind}" for kind in kinds]


def exhibits(records: Records) -> str:
    """A list of the paper's figures and tables, with links to ours and to their files."""
    items = []
    for name, (subject, chapter) in EXHIBITS.items():
        label, after = wording.title(name), "This build left its chapter out."
        if chapter in records:
            label = f'<a href="../notebooks/{chapter}.html#{name}">{label}</a>'
            after = " · ".join(
                f'<a download href="../{PAPER_FILES}/{file}">{file[-3:].upper()}</a>'
                for file in exhibit_files(name)
            )
        items.append(f"<li><strong>{label}.</strong> {subject}. {after}</li>")
    return f'<ul class="eq-exhibits">{"".join(items)}</ul>'
