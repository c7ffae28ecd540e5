package ablation

import (
	"strings"
	"testing"
)

func TestParse(t *testing.T) {
	for list, want := range map[string]featureSet{
		"":                       {},
		"simd":                   {SIMD: true},
		"overlap,overlap":        {Overlap: true},
		" batch-verify,pooling,": {Pooling: true, BatchVerify: true},
	} {
		if got, err := parse(list); got != want || err != nil {
			t.Errorf("parse(%q) = %v, %v; want %v", list, got, err, want)
		}
	}
}

func TestUnknownNameIsReported(t *testing.T) {
	off, err := parse("smid,overlap")
	if err == nil || !strings.Contains(err.Error(), `"smid"`) || !strings.Contains(err.Error(), "batch-verify") {
		t.Errorf("error %v should give the wrong name and the choices", err)
	}
	if off != (featureSet{Overlap: true}) {
		t.Errorf("turned off %v", off)
	}
}

func FuzzParse(f *testing.F) {
	f.Add("simd, pooling,x")
	f.Fuzz(func(t *testing.T, list string) {
		off, _ := parse(list)
		for feature, isOff := range off {
			if isOff && !strings.Contains(list, Feature(feature).String()) {
				t.Fatalf("%q turned off %v", list, Feature(feature))
			}
		}
	})
}
