"""Which camera's images the page shows, and which boards are looked for in them."""

from calib_ros.capture.cell import CellPlan
from calib_ros.capture.messages import IMAGE_TYPES
from calib_ros.geometry import checks
from calib_ros.nodes.common.config import absolute
from calib_ros.nodes.console.bridge import Bridge
from calib_ros.nodes.console.cell import Cell
from calib_ros.nodes.console.draft import reads_clouds
from calib_ros.nodes.console.notebook import Notes
from calib_ros.nodes.console.set_up import SetUp
from calib_ros.nodes.console.supervisor import Supervisor
from calib_ros.nodes.console.watch import Watch
from calib_ros.nodes.doctor.survey import Survey, Topic, camera_topics


class Cameras:
    def __init__(
        self,
        bridge: Bridge,
        cell: Cell,
        supervisor: Supervisor,
        set_up: SetUp,
        watch: Watch,
        notes: Notes,
    ) -> None:
        self.of_draft = ""  # The topic of the camera that is chosen on Set up.
        self._bridge, self._cell, self._supervisor = bridge, cell, supervisor
        self._set_up, self._watch, self._notes = set_up, watch, notes
        self._images: dict[str, Topic] = {}  # The image topics that there are.

    async def look(self, is_setting_up: bool) -> None:
        topics = await self._bridge.run(self._bridge.node.get_topic_names_and_types)
        self._images = {
            name: Topic(name, types, is_reliable=True, is_latched=False)
            for name, types in topics
            if types[0] in IMAGE_TYPES
        }
        self.of_draft = self._of_draft() if is_setting_up else ""

    async def look_at(self, topic: str) -> None:
        self._notes.camera = checks.one_of(topic, "the camera", self._images)

    def choices(self) -> dict[str, str]:
        """In a cell with several sensors, each camera's topic and its name."""
        return self._in_plan(self._watch.sight.plan or CellPlan())

    def topic(self) -> str:
        """Of the running collector's camera; nothing if there is none."""
        cell, settings = self._cell, self._cell.settings
        if settings and settings.cell:
            return self._chosen(self.choices())
        if cell.detector:
            return cell.detector.image_topic
        if settings and settings.reads_clouds:
            return self._if_image(settings.sensor_topic)
        if self._supervisor.owns("collector"):
            return self._set_up.saved_image_topic()
        return next((item.name for item in camera_topics(Survey(0, self._images))), "")

    def boards(self) -> dict[str, str]:
        """Each target's SPEC, or the only one's under ``*``."""
        if plan := self._watch.sight.plan:
            return plan.boards
        detector = self._cell.detector
        return {"*": detector.target} if detector and detector.target else {}

    def _of_draft(self) -> str:
        draft = self._set_up.draft()
        values = draft.values()
        if values["source"] == "cell":
            return self._chosen(self._in_plan(draft.plan()))
        if reads_clouds(values["kind"]):
            return self._if_image(values["sensor_topic"])
        return str(values["image_topic"])

    def _if_image(self, topic: str) -> str:
        return topic if absolute(topic, self._cell.namespace) in self._images else ""

    def _in_plan(self, plan: CellPlan) -> dict[str, str]:
        named = {
            absolute(topic, self._cell.namespace): sensor
            for sensor, topics in plan.topics.items()
            for topic in topics
        }
        return {topic: sensor for topic, sensor in named.items() if topic in self._images}

    def _chosen(self, cameras: dict[str, str]) -> str:
        return self._notes.camera if self._notes.camera in cameras else next(iter(cameras), "")
