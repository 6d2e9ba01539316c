"""Everything that frames can come from: bags, KITTI drives, plain files and the simulator."""
