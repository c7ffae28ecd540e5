package main

import (
	"errors"
	"fmt"
	"os"
	"strconv"

	"golang.org/x/sys/unix"
)

// pin confines this process, with its load generator and the replicas that it
// starts from now on, to some of its cores.
func pin(cores int) (unpin func() error, err error) {
	var all, few unix.CPUSet
	if err := unix.SchedGetaffinity(0, &all); err != nil {
		return nil, err
	}
	if all.Count() < cores {
		return nil, fmt.Errorf("the point needs %d cores, and there are %d", cores, all.Count())
	}
	for cpu := 0; few.Count() < cores; cpu++ {
		if all.IsSet(cpu) {
			few.Set(cpu)
		}
	}
	return func() error { return setAffinity(all) }, setAffinity(few)
}

// setAffinity goes over the threads until none is left: a new one inherits from
// whichever starts it.
func setAffinity(cpus unix.CPUSet) error {
	for changed := true; changed; {
		changed = false
		threads, err := os.ReadDir("/proc/self/task")
		if err != nil {
			return err
		}
		for _, thread := range threads {
			id, err := strconv.Atoi(thread.Name())
			var has unix.CPUSet
			if err == nil {
				err = unix.SchedGetaffinity(id, &has)
			}
			if err == nil && has != cpus {
				changed, err = true, unix.SchedSetaffinity(id, &cpus)
			}
			if err != nil && !errors.Is(err, unix.ESRCH) {
				return err
			}
		}
	}
	return nil
}
