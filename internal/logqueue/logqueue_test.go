package logqueue

import (
	"fmt"
	"io"
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
)

func TestAStuckLogDropsCountsAndSaysSo(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		reader, writer := io.Pipe()
		logger, end := Wrap(slog.New(slog.NewTextHandler(writer, nil)))
		logger.Info("stuck")
		synctest.Wait()
		shared, _ := Wrap(logger.With("replica", 3))
		for i := range capacity + 7 {
			shared.Info("line", "i", i)
		}
		if Dropped(logger) != 7 {
			t.Errorf("dropped %d", Dropped(logger))
		}
		go func() { end(); _ = writer.Close() }()
		text, _ := io.ReadAll(reader)
		lines := strings.Split(strings.TrimSpace(string(text)), "\n")
		if len(lines) != capacity+2 || !strings.HasSuffix(lines[capacity], fmt.Sprint("replica=3 i=", capacity-1)) || !strings.HasSuffix(lines[capacity+1], "lines=7") {
			t.Errorf("%d lines, ending with %q", len(lines), lines[len(lines)-2:])
		}
	})
}

func TestTheEndDoesNotWaitForEverAndAClosedLogCounts(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		reader, writer := io.Pipe()
		logger, end := Wrap(slog.New(slog.NewTextHandler(writer, nil)))
		logger.Info("stuck")
		end()
		_ = reader.Close()
		synctest.Wait()
		if Dropped(logger) != 1 {
			t.Errorf("dropped %d", Dropped(logger))
		}
	})
}
