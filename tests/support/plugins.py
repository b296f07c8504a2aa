"""Puts entry points on the path, as installing a package does."""


def install_entry_points(monkeypatch, folder, group, points):
    (installed := folder / "other-1.0.dist-info").mkdir()
    (installed / "METADATA").write_text("Name: other\nVersion: 1.0\n")
    lines = [f"[{group}]", *(f"{name} = {target}" for name, target in points.items())]
    (installed / "entry_points.txt").write_text("\n".join(lines))
    monkeypatch.syspath_prepend(folder)
