"""The parameters that all nodes of a graph share. Each is also a launch argument."""

from pydantic import Field, model_validator

from calibration.rig import Rig
from mlsf_core.errors import InputError
from mlsf_core.settings import Settings
from mlsf_core.topology import LIVE, Side, Topology


class GraphOptions(Settings):
    """Also every node's parameters. Launch adds namespace, use_sim_time, composed and rviz."""

    topology: Topology = Topology.OCSF
    """`ocsf`, `odsf`, `camera` or `lidar`."""
    side: Side = Side.ALL
    """ODSF on several computers: start only the `camera` side, the `lidar` side or the `centre`."""
    source: str = ""
    """A KITTI raw drive, a bag or `demo` to play. Empty for live sensors."""
    rig: str = ""
    """Rig YAML, KITTI calibration, or `live` to ask the drivers. Else the source's, or KITTI's."""
    config: str = ""
    """Settings YAML, or the name of a shipped one."""
    model: str = ""
    """A .tflite file, in place of the config's."""
    device: str = ""
    """`cpu`, `edgetpu`, `edgetpu:DEVICE` or `auto`, in place of the config's."""
    cameras: str = "main"
    """`main`, `all`, or names with commas; the first becomes the main camera."""
    lock_step: bool = False
    """The player waits for each frame's alert, so that a slow computer loses none."""
    rate: float = Field(1.0, gt=0)
    """The player's speed, as a multiple of real time."""
    loop: bool = False
    """The player starts again at the end."""
    faults: str = ""
    """For the player to inject: `SENSOR:KIND[=STRENGTH][@FIRST-LAST]`, with commas."""
    video: str = ""
    """An .mp4 file for the visualiser to write."""
    evaluate: bool = False
    """Score the tracks against the source's labels, and time the stages."""
    labels: str = ""
    """A KITTI tracking label file for that. Empty for the drive's tracklets."""
    publish_tf: bool = False
    """Publish the cameras' poses on /tf_static."""
    points: str = "points"
    """The LiDARs' PointCloud2 topics, with commas, in the rig's order."""
    image: str = ""
    """The cameras' Image or CompressedImage topics, with commas. Empty for `<camera>/image`."""
    camera_info: str = ""
    """The cameras' CameraInfo topics, with commas. Empty for `<camera>/camera_info`."""
    twist: str = "twist"
    """A TwistStamped or TwistWithCovarianceStamped topic of ego motion."""
    odom: str = "odom"
    """An Odometry topic, used while there is no better twist."""
    imu: str = "imu"
    """An Imu topic, used for the yaw rate where neither gives one."""

    @model_validator(mode="after")
    def _side_is_of_live_odsf(self) -> "GraphOptions":
        if self.side is not Side.ALL and (self.topology is not Topology.ODSF or self.source):
            raise ValueError("side: needs topology:=odsf, and live sensors in place of a source")
        if self.side is not Side.ALL and self.rig == LIVE:
            raise ValueError("side: needs a rig file, since no side hears all the sensors")
        return self

    def named(self, *keys: str) -> str:
        """Returns the first of these topics that the user has changed, or an empty string."""
        changed = (
            key for key in keys if getattr(self, key) != GraphOptions.model_fields[key].default
        )
        return next((getattr(self, key) for key in changed), "")

    def input_topics(self, rig: Rig) -> dict[str, str]:
        """Returns the user's name for each input topic."""
        lidars, clouds = rig.lidar_topics.values(), self.points.replace(",", " ").split()
        if len(clouds) != 1 and len(clouds) != len(lidars):
            remedy = "list them under more_lidars in the rig file, or use rig:=live"
            raise InputError(f"points: {len(clouds)} topics for {len(lidars)} LiDARs; {remedy}")
        topics = dict(zip(lidars, clouds, strict=False))
        topics |= {"twist": self.twist, "odom": self.odom, "imu": self.imu}
        for kind, listed in (("image", self.image), ("camera_info", self.camera_info)):
            names = [name.strip() for name in listed.split(",")] if listed else []
            if names and len(names) != len(rig.cameras):
                raise InputError(f"{kind}: {len(names)} topics for {len(rig.cameras)} cameras")
            topics |= {f"{c}/{kind}": n for c, n in zip(rig.camera_names, names, strict=False)}
        return topics
