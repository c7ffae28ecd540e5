package main

import (
	"strings"
	"testing"
)

func TestTheBarEndsOnItsLastFigures(t *testing.T) {
	var terminal strings.Builder
	var b progressBar
	b.draw(&terminal)()
	if terminal.Len() > 0 {
		t.Errorf("with nothing to do: %q", terminal.String())
	}
	stop := b.draw(&terminal)
	b.set(50, 200)
	if stop(); !strings.HasSuffix(terminal.String(), "\r[======                  ]  25%  50 of 200 transactions\n") {
		t.Errorf("%q", terminal.String())
	}
}
