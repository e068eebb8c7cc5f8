import pytest
import torch

from eqflow_companion.protocols.contacts import Contacts, disc_tracks, discs_in
from eqflow_companion.protocols.drawings import DISC, DISC_COLOURS, paper_creature
from eqflow_core.data import scatter
from eqflow_core.data.creatures import headings
from eqflow_core.data.scenes import shortest

SIDE = 128
CYAN, RED = DISC_COLOURS


def painted(discs):
    image = torch.ones(SIDE, SIDE, 3)
    pixels = torch.stack(torch.meshgrid(*[torch.arange(SIDE)] * 2, indexing="xy"), -1)
    for x, y, colour in discs:
        inside = shortest(pixels - torch.tensor([x, y]), SIDE).float().norm(dim=-1) < DISC / 2
        image[inside] = torch.tensor(colour)
    return image.permute(2, 0, 1)[None]


def measured(discs):
    return Contacts.of(discs_in(painted(discs)), SIDE)


def test_every_disc_of_a_noisy_scene_is_found_within_a_pixel(rng):
    scenes = scatter(paper_creature("blue_red_dots"), 1, SIDE, rng, copies=20)
    image = (scenes.images() + 1) / 2 + 0.05 * torch.randn(1, 3, SIDE, SIDE, generator=rng)
    for found, ahead in zip(discs_in(image)[0], (DISC / 2, -DISC / 2), strict=True):
        true = scenes.poses[:, :2] + ahead * headings(scenes.poses)
        assert len(found) == len(true)
        assert shortest(true[:, None] - found, SIDE).norm(dim=-1).amin(1).max() < 1.1


def test_a_chain_across_the_edge_has_further_neighbours_and_parted_discs_are_lone():
    chain = [(100 + DISC * n, 20, DISC_COLOURS[n % 2]) for n in range(4)]
    found = measured([*chain, (60, 80, CYAN), (60 + DISC, 80, CYAN), (10, 80, RED), (10, 110, RED)])
    assert (found.cyan, found.red, found.lone, found.further) == (4, 4, 4 / 8, 2 / 8)


def test_blank_canvas_and_ink_of_another_colour_hold_no_discs():
    found = measured([(20, 20, (0.0, 0.0, 0.0)), (60, 60, (0.5, 0.5, 0.5))])
    assert (found.cyan, found.red, found.has_enough_discs) == (0, 0, False)


@pytest.mark.parametrize("copies", [6, 16])
def test_scattered_scenes_have_no_excess_however_crowded(copies, rng):
    scenes = scatter(paper_creature("blue_red_dots"), 96, SIDE, rng, copies)
    found = Contacts.of(discs_in((scenes.images() + 1) / 2), SIDE)
    assert found.lone == 0 and found.chance > 0.02 and abs(found.excess) < 0.05


def test_the_discs_of_a_pair_that_parts_are_followed_singly_across_the_edge():
    film = torch.cat([painted([(120 + 4 * n, 20, CYAN), (106, 20 + 3 * n, RED)]) for n in range(5)])
    poses = disc_tracks(discs_in(film), SIDE).poses
    assert (poses[-1] - poses[0]).tolist() == [[16, 0, 0], [0, 12, 0]]
