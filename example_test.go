package mib_test

import (
	"context"
	"fmt"
	"log"
	"sync/atomic"

	"github.com/mibft/mib"
)

// byteCount keeps its state in memory, so it replays the log at each start.
type byteCount struct{ total atomic.Int64 }

func (*byteCount) Admit([]byte) error       { return nil }
func (*byteCount) Applied() (uint64, error) { return 0, nil }

func (c *byteCount) Apply(entries []mib.Entry) error {
	for _, entry := range entries {
		c.total.Add(int64(len(entry.Tx)))
	}
	return nil
}

func ExampleStart() {
	app := &byteCount{}
	replica, err := mib.Start("demo/replica-0", mib.Options{Application: app})
	if err != nil {
		log.Fatal(err)
	}
	ctx := context.Background()
	position, err := replica.Submit(ctx, []byte("hello"))
	if err != nil {
		log.Fatal(err)
	}
	if err := replica.WaitApplied(ctx, position.Index); err != nil {
		log.Fatal(err)
	}
	fmt.Println(app.total.Load(), "bytes in the log")
	if err := replica.Close(); err != nil {
		log.Fatal(err)
	}
}
