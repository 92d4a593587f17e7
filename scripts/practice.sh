# Source this in bash or zsh after `make setup`. It puts the nodes on the PATH, and keeps this
# terminal's DDS traffic on 127.0.0.1, so that simulated sensors cannot reach a real robot.
_root=$(cd "$(dirname "${BASH_SOURCE[0]:-$0}")/.." && pwd)
. "$_root/.venv${ROS_DISTRO:+-sourced}/bin/activate"

unset ROS_DISCOVERY_SERVER ROS_LOCALHOST_ONLY ROS_STATIC_PEERS FASTRTPS_DEFAULT_PROFILES_FILE
export RMW_IMPLEMENTATION=rmw_fastrtps_cpp
export FASTDDS_DEFAULT_PROFILES_FILE="$_root/scripts/loopback.xml"
export ROS_AUTOMATIC_DISCOVERY_RANGE=SYSTEM_DEFAULT
export ROS_DOMAIN_ID=19 # the tests use 20 to 99
case "${ROS_DISTRO:-}" in
humble | iron | jazzy) export FASTRTPS_DEFAULT_PROFILES_FILE="$FASTDDS_DEFAULT_PROFILES_FILE" ;;
esac
unset _root
