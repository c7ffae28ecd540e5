package main

import (
	"testing"
	"time"

	"github.com/mibft/mib/internal/lab/localcluster/clustertest"
)

func (s shell) eventually(args ...string) {
	s.Helper()
	for deadline := time.Now().Add(clustertest.Patience); s.command(args...).Run() != nil; time.Sleep(readyPoll) {
		if time.Now().After(deadline) {
			s.Fatalf("mib %q never succeeded", args)
		}
	}
}

func TestHealthTellsRunningFromReady(t *testing.T) {
	s := newShell(t)
	s.ok("init", "--dir", "c", "--base-port", freeBase(), "--protocol", "beat", "--n", "4")
	s.fails("check that it is running", "health", "--dir", "c/replica-0")
	s.start("run", "--dir", "c/replica-0")
	s.eventually("health", "--dir", "c/replica-0")
	s.fails("not ready", "health", "--dir", "c/replica-0", "--ready")
	s.start("run", "--dir", "c/replica-1")
	s.start("run", "--dir", "c/replica-2")
	s.eventually("health", "--dir", "c/replica-0", "--ready")
}
