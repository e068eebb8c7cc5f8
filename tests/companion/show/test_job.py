import threading
import time

import torch
from ipywidgets import Dropdown

from eqflow_companion.show.job import Job, Notice
from eqflow_core.metrics import similarity
from eqflow_core.runtime import progress
from eqflow_core.score import train_point_denoiser
from eqflow_core.training import Recipe


def run(job):
    job.start_button.click()
    job.wait()


def test_a_job_reports_its_losses_and_changes_no_result(rng):
    points, recipe, seen, made = torch.randn(64, 2, generator=rng), Recipe(12, 16, 0.01), {}, []

    def work():
        made.append(train_point_denoiser(points, recipe))
        return "Trained <one>."

    job = Job("Train", work, lambda stage, losses: seen.update({stage: len(losses)}))
    run(job)
    assert seen == {"score": 12}
    assert job.bar.value == 1 and "Trained &lt;one&gt;." in job.notice.value
    assert torch.equal(made[0](points, 5), train_point_denoiser(points, recipe)(points, 5))


def test_stop_ends_the_work_at_its_next_step_and_it_can_start_again():
    reached, pressed, steps = threading.Event(), threading.Event(), []

    def work():
        for step in progress(5, "counting"):
            steps.append(step)
            reached.set()
            pressed.wait()
        return "Counted."

    job = Job("Count", work)
    job.start_button.click()
    reached.wait()
    job.start()  # a second press starts nothing
    assert job.start_button.disabled and "Counting: step 1 of 5" in job.notice.value
    job.stop_button.click()
    pressed.set()
    job.wait()
    assert steps == [0] and "Stopped" in job.notice.value and job.stop_button.disabled
    run(job)
    assert steps == [0, 0, 1, 2, 3, 4] and "Counted" in job.notice.value


def test_stop_ends_work_that_reports_no_step_and_its_inputs_are_locked_meanwhile():
    x, reached, menu = torch.ones(2, 50, 2), threading.Event(), Dropdown()

    def work():
        reached.set()
        for _ in range(500_000):
            similarity(x, x)
        return "Finished."

    job = Job("Fit", work, inputs=[menu])
    job.start()
    reached.wait()
    assert menu.disabled
    job.stop()
    job.wait()
    assert "Stopped" in job.notice.value and not menu.disabled


def test_an_error_in_the_work_shows_and_frees_the_button():
    job = Job("Divide", lambda: 1 / 0)
    run(job)
    assert 'role="alert"' in job.notice.value and "ZeroDivisionError" in job.notice.value
    assert not job.start_button.disabled and job.bar.value == 0


def test_an_error_in_a_callback_shows():
    notice = Notice()
    notice.catching()(int)("<b>")
    assert "Error: invalid literal" in notice.value and "<b>" not in notice.value


def test_work_that_a_changed_input_ends_says_so():
    job = Job("Train", lambda: [time.sleep(0.01) for _ in progress(10_000, "waiting")])
    job.start()
    job.forget()
    assert "input changed. Press Train again" in job.notice.value
