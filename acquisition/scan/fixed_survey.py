"""Carries out a plan with antennas that stay in one place."""

from functools import partial

from acquisition.scan.survey import SurveyBase
from survey_model.profiles import Profile


class FixedSurvey(SurveyBase):
    async def run(self) -> None:
        self._feed.lag_s = self._rig_devices.rig.radar_lag_s or 0.0
        while await self._finish_cycle() and await self._scheduler.await_cycle(self._idle):
            pass
        for profile in self._remaining_profiles():
            message = f"{profile.name} is left out: the survey was still held at its end"
            self._context.event("skipped", message, (self._progress.cycle, profile.name))

    def _remaining_profiles(self) -> list[Profile]:
        progress = self._progress
        profiles = self._context.plan.profiles_in(progress.cycle) if progress.cycle >= 0 else []
        return [profile for profile in profiles if profile.name not in progress.done]

    async def _finish_cycle(self) -> bool:
        context = self._context
        for profile in self._remaining_profiles():
            context.checkpoint()
            if not await self._scheduler.await_release(self._idle):
                return False
            context.phase, context.profile = "profile", profile.name
            await self._do(partial(self._record_in_place, profile))
            self._progress.complete(profile.name)
            context.retrying = False
        context.profile = None
        return True

    async def _idle(self, seconds: float) -> None:
        await self._do(partial(self._rest_radar, seconds))
        self._context.retrying = False
