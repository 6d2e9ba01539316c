# `make demo` and `make test` set up all they need in $(WORKSPACE).
SHELL := bash
.SHELLFLAGS := -eo pipefail -c
.ONESHELL:
.SILENT:
.PHONY: demo test lint build clean

SOURCE ?= demo
TOPOLOGY ?= ocsf
VIDEO ?= out/demo.mp4
WORKSPACE ?= .workspace/$(or $(ROS_DISTRO),wheels)

# Neither target should hear, or disturb, a robot on the same network.
export ROS_AUTOMATIC_DISCOVERY_RANGE ?= LOCALHOST
export ROS_DOMAIN_ID ?= 87
ifeq ($(ROS_DISTRO),humble)
export ROS_LOCALHOST_ONLY := 1
endif
# colcon runs the tests in another folder.
ifdef MLSF_DATA
override MLSF_DATA := $(shell realpath -m "$(MLSF_DATA)")
export MLSF_DATA
endif

# The wheels have no setup files, for which colcon would warn on every run.
COLCON := python -m colcon --log-level error --log-base $(WORKSPACE)/log
BASES := --paths . --merge-install --build-base $(WORKSPACE)/build --install-base $(WORKSPACE)/install

demo: build
	source $(WORKSPACE)/activate
	source $(WORKSPACE)/install/local_setup.bash
	RCUTILS_CONSOLE_OUTPUT_FORMAT='{message}' $(WORKSPACE)/install/lib/mlsf/perception \
	  --ros-args -p source:="'$(SOURCE)'" -p topology:=$(TOPOLOGY) -p video:="'$(VIDEO)'" \
	  -p lock_step:=true -p use_sim_time:=true
	echo "Video: $(VIDEO)"

test: $(WORKSPACE)/activate
	nice $(MAKE) --no-print-directory lint & linting=$$!
	$(MAKE) --no-print-directory build
	wait $$linting
	source $(WORKSPACE)/activate
	$(COLCON) test $(BASES) --event-handlers console_direct+ --return-code-on-test-failure \
	  | sed -u -E 's/^[0-9]+: //'

lint: $(WORKSPACE)/activate
	source $(WORKSPACE)/activate
	ruff check . scripts/node scripts/mlsf
	ruff format --check . scripts/node scripts/mlsf
	mypy
	lint-imports --no-cache | tail -n 40

build: $(WORKSPACE)/activate
	source $(WORKSPACE)/activate
	$(COLCON) build $(BASES) --cmake-args -Wno-dev -DPython3_EXECUTABLE="$$(command -v python)"

$(WORKSPACE)/activate: scripts/set_up_workspace $(wildcard requirements/*.txt)
	scripts/set_up_workspace $(WORKSPACE)

clean:
	rm -rf .workspace
