"""The Process view, as a user works in it."""

from playwright.sync_api import expect

from tests.support.browser import await_drawing, picture, press, visit
from tests.support.lines import write_line
from tests.support.opened import opened
from wetfront import Recipe


def test_a_recipe_is_edited_saved_in_a_figure_loaded_from_it_and_run_on_all_files(browser, tmp_path):
    for name in "ab":
        write_line(tmp_path / f"files/{name}.rd3")
    with opened(tmp_path / "files", tmp_path / "data") as (url, _), visit(browser, f"{url}#process") as page:
        result = await_drawing(page, "Result", "41 traces")
        before = picture(result)
        page.get_by_label("Add a step").select_option("migrate")
        migration = page.get_by_role("listitem", name="Migration")
        migration.get_by_label("Velocity (m/ns)").fill("3")
        expect(migration.locator(".problem")).to_contain_text("“Velocity”")
        migration.get_by_label("Velocity (m/ns)").fill("0.09")
        expect(migration).to_contain_text("Stolt migration at 0.09 m/ns")
        assert picture(result) != before

        press(page, "Move up: Migration")
        press(page, "Remove: Dewow")
        with page.expect_download() as download:
            press(page, "Download the figure")
        download.value.save_as(tmp_path / "figure.png")
        assert [step.kind for step in Recipe.read(tmp_path / "figure.png").steps] == ["time-zero", "migrate", "gain"]

        press(page, "Remove: Migration")
        expect(migration).to_have_count(0)
        page.get_by_label("Recipe's file").set_input_files(tmp_path / "figure.png")
        expect(migration).to_contain_text("0.09 m/ns")
        press(page, "Run on all files")
        expect(page.get_by_text("Processed 2 of 2.")).to_be_visible()
    assert Recipe.read(tmp_path / "data/processed/001/b.cycle000.nc") == Recipe.read(tmp_path / "figure.png")
