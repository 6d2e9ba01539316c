# actionlint passes this workflow, but it has not run yet.
name: test
on: [push, pull_request]

jobs:
  ros:
    strategy:
      fail-fast: false
      matrix:
        distro: [jazzy, humble]
    runs-on: ubuntu-latest
    timeout-minutes: 45
    container:
      image: ros:${{ matrix.distro }}-ros-base
      options: --shm-size=1g
    defaults:
      run:
        shell: bash
    env:
      # These images have launch, rosbag2 and cv_bridge, so a test that lacks one has failed.
      MLSF_REQUIRE_ROS: "1"
    steps:
      - uses: actions/checkout@v4
      - name: Install the dependencies of package.xml
        run: |
          apt-get update
          rosdep update --rosdistro ${{ matrix.distro }}
          rosdep install --from-paths . --ignore-src -y --rosdistro ${{ matrix.distro }}
      - name: Test, also feeding the graph from ros2 bag play --clock
        run: |
          source /opt/ros/${{ matrix.distro }}/setup.bash
          make test
