//! The filetest runner, executors and program generator of clif-opt.
