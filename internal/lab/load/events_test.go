package load

import (
	"encoding/json"
	"testing"
)

func TestEventsAreDistinctJSONOfTheGivenSize(t *testing.T) {
	for size := MinEventSize; size < 300; size++ {
		seen := map[string]bool{}
		for number := range uint64(20) {
			tx := Source{Seed: 7, TxSize: size, JSON: true}.Tx(number)
			if len(tx) != size || !json.Valid(tx) || seen[string(tx)] {
				t.Fatalf("event %d of %d bytes is %q", number, size, tx)
			}
			seen[string(tx)] = true
		}
	}
}
