package rbc

import (
	"strings"
	"testing"

	"github.com/mibft/mib/wire"
)

func TestRestoreRefusesAPromiseThatCannotHaveBeenMade(t *testing.T) {
	type record struct {
		kind     wire.Kind
		value    string
		position int
	}
	const ready = wire.KindReady
	for _, c := range []struct {
		protocol string
		n, self  int
		journal  []record // the last one is impossible
		cause    string
	}{
		{"mib5b", 6, 5, []record{{witness, "A", 1}}, "learner"},
		{"mib5b", 6, 5, []record{{ready, "A", 0}}, "learner"},
		{"mib5", 6, 1, []record{{ready, "A", 0}}, "promises no"},
		{"mib5", 6, 1, []record{{wire.KindInit, "A", 1}}, "promises no"},
		{"mib5", 6, 0, []record{{witness, "A", 0}}, "promises no"},
		{"mib5", 6, 1, []record{{witness, "A", 2}}, "shard"},
		{"mib5", 6, 1, []record{{witness, "A", 1}, {witness, "A", 1}}, "again"},
		{"beat", 4, 1, []record{{ready, "A", 0}, {ready, "B", 0}}, "second READY"},
	} {
		code := newTestCode(t, c.protocol, c.n)
		b := New(code, testEpoch, 0, c.self)
		for i, r := range c.journal {
			var step Step
			m := disperse(t, code, []byte(r.value)).message(r.kind, 0, r.position)
			err := b.Restore(&m, &step)
			if i < len(c.journal)-1 {
				if err != nil {
					t.Fatalf("%+v: record %d: %v", c, i, err)
				}
			} else if err == nil || !strings.Contains(err.Error(), c.cause) || len(step.Send) > 0 {
				t.Errorf("%+v: got %v and %d messages", c, err, len(step.Send))
			}
		}
		b.Close()
	}
}
