"""What the page's routes share: the workspace, and a pass that the query names."""

from typing import Annotated

from fastapi import Depends, Query, Request

from survey_model.section import Section
from wetfront.server.common import Count, Name
from wetfront.workspace.workspace import Workspace


async def _workspace(request: Request) -> Workspace:
    return request.app.state.workspace


TheWorkspace = Annotated[Workspace, Depends(_workspace)]


def _section(
    workspace: TheWorkspace, profile: Annotated[str, Query(max_length=200)], cycle: Count = 0, run: Name = None
) -> Section:
    return workspace.section(profile, cycle, run)


TheSection = Annotated[Section, Depends(_section)]
