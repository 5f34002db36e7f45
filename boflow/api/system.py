"""What any front end needs of the machine: files, the home folder, the shell and access."""

from bo_campaign.access.callers import caller
from bo_campaign.access.door import Door
from bo_campaign.access.secret import home_secret, new_secret
from bo_campaign.masking import without_password
from bo_campaign.system import DETACHED, REDIRECTED_ENCODING, shell_line
from bo_campaign.system.addresses import HOST, has_own_mlflow, usual_port
from bo_campaign.system.files import write_whole
from bo_campaign.system.garbage import no_garbage_collection
from bo_campaign.system.home import home, silence_telemetry
from bo_campaign.text import free_name

__all__ = [
    "DETACHED",
    "HOST",
    "REDIRECTED_ENCODING",
    "Door",
    "caller",
    "free_name",
    "has_own_mlflow",
    "home",
    "home_secret",
    "new_secret",
    "no_garbage_collection",
    "shell_line",
    "silence_telemetry",
    "usual_port",
    "without_password",
    "write_whole",
]
