# ROS 2 Jazzy and mlsf for a Coral Dev Board, whose own system has Python 3.7 and no ROS 2.
# It has been neither built nor run. docs/coral.md has the steps.
FROM ros:jazzy-ros-base

COPY package.xml /opt/mlsf/src/
RUN apt-get update && rosdep update --rosdistro jazzy \
    && rosdep install --from-paths /opt/mlsf/src --ignore-src -y --rosdistro jazzy \
    && rm -rf /var/lib/apt/lists/*

# A libedgetpu works only with the TFLite runtime that it was built for, so name that.
ARG TFLITE_RUNTIME
COPY deploy/libedgetpu*.deb /tmp/
RUN apt-get update && apt-get install -y /tmp/libedgetpu*.deb && rm -rf /var/lib/apt/lists/*

WORKDIR /opt/mlsf
SHELL ["/bin/bash", "-c"]
COPY . src
RUN source /opt/ros/jazzy/setup.bash \
    && src/scripts/set_up_workspace environment && source environment/activate \
    && python -m pip install "${TFLITE_RUNTIME:?see docs/coral.md}" \
    && python -m colcon build --merge-install --cmake-args -DBUILD_TESTING=OFF \
    && rm -rf build log

# On a volume, so that the kernels compile on the first start only.
ENV NUMBA_CACHE_DIR=/var/cache/mlsf
ENTRYPOINT ["/bin/bash", "-c", \
    "source environment/activate && source install/setup.bash && exec \"$@\"", "--"]
CMD ["ros2", "run", "mlsf", "perception", "--ros-args", "-p", "config:=coral"]
