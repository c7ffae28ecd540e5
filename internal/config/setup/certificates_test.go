package setup

import (
	"testing"
	"time"
)

func TestRenewingACertificate(t *testing.T) {
	dir, _ := initialise(t, Options{Hosts: []string{"a.example"}})
	folder := ReplicaDir(dir, 2)
	old := load(t, folder).TLS.Certificates[0].Leaf
	_, until, err := RenewCertificate(folder)
	if err != nil {
		t.Fatal(err)
	}
	r := load(t, folder)
	renewed := r.TLS.Certificates[0].Leaf
	if renewed.Equal(old) || !renewed.NotAfter.Equal(until) || handshake(r.TLS, r.Cluster.ClientTLS()) != nil {
		t.Error("the file holds no new certificate that clients trust")
	}
	for _, lifetime := range []time.Duration{old.NotAfter.Sub(old.NotBefore), until.Sub(renewed.NotBefore)} {
		if lifetime > 825*24*time.Hour {
			t.Errorf("Safari refuses a lifetime of %v", lifetime)
		}
	}
}
