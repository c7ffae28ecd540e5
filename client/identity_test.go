package client

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"errors"
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mibft/mib/internal/api/types"
	"github.com/mibft/mib/internal/config/apicert"
)

// secure gives the replicas the certificates of mib init.
func (l *mockLog) secure() {
	authority := must(apicert.NewAuthority(l.config.ID, time.Now()))
	l.config.APICA, l.config.APIServerName = authority.PEM(), apicert.ServerName
	for replica, secret := range l.secrets {
		chain, key, err := authority.Issue(replica, "127.0.0.1", secret.Signing)
		l.certificates = append(l.certificates, must(tls.X509KeyPair(must(chain, err), key)))
	}
}

// secureFlat gives them certificates straight from an authority, with one DNS name for all.
func (l *mockLog) secureFlat(authorityName, replicaName string) {
	template := func(name string) *x509.Certificate {
		return &x509.Certificate{Subject: pkix.Name{CommonName: name}, NotAfter: time.Now().Add(time.Hour), BasicConstraintsValid: true}
	}
	authority, authorityKey := template(authorityName), must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	authority.IsCA = true
	der := must(x509.CreateCertificate(rand.Reader, authority, authority, authorityKey.Public(), authorityKey))
	l.config.APICA, l.config.APIServerName = string(apicert.EncodeChain([][]byte{der})), apicert.ServerName
	for replica := range l.secrets {
		leaf, key := template(fmt.Sprint(replicaName, replica)), must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
		leaf.DNSNames = []string{apicert.ServerName}
		der := must(x509.CreateCertificate(rand.Reader, leaf, authority, key.Public(), authorityKey))
		l.certificates = append(l.certificates, tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key})
	}
}

// signing proves each connection with a replica's key, in the name of another if it is posing.
func (l *mockLog) signing(key, as int, next behaviour) behaviour {
	return func(w http.ResponseWriter, r *http.Request, honest http.Handler) {
		w.Header().Set(types.ProofHeader, apicert.Prove(r.TLS, l.config.ID, as, l.secrets[key].Signing))
		next(w, r, honest)
	}
}

var kindsOfCertificate = map[string]func(*mockLog){
	"of mib init":       (*mockLog).secure,
	"without an issuer": func(l *mockLog) { l.secureFlat("MiB cluster 0011", "MiB replica ") },
	"the operator's":    func(l *mockLog) { l.secureFlat("Company", "server ") },
}

func TestOneReplicaAtThreeAddressesHasOneVoice(t *testing.T) {
	for name, secure := range kindsOfCertificate {
		t.Run(name, func(t *testing.T) {
			l := newMockLog(ours)
			secure(l)
			l.certificates[1], l.certificates[2] = l.certificates[0], l.certificates[0]
			refuses := onSubmit(refuseAll(400, ""))
			c, ctx := l.connect(t, Options{}, l.signing(0, 0, refuses), l.signing(0, 1, refuses), refuses)
			c.head.markSurveyed(time.Now().Add(patience))
			expectCommitted(ctx, t, c, l, []string{"a"})
		})
	}
}

func TestProvenRefusalsCount(t *testing.T) {
	for name, secure := range kindsOfCertificate {
		l := newMockLog(ours)
		secure(l)
		refusing := everyone(refuseAll(401, ""))
		if name == "the operator's" {
			refusing[1], refusing[4] = l.signing(1, 1, refusing[1]), l.signing(4, 4, refusing[4])
		}
		c, ctx := l.connect(t, Options{}, refusing...)
		if _, err := c.Submit(ctx, []byte("a")); !errors.Is(err, ErrUnauthorized) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestARenewalCannotTakeAnotherReplicasName(t *testing.T) {
	l := newMockLog(ours)
	l.secure()
	own := l.certificates[0]
	own.Leaf.Subject = pkix.Name{CommonName: "MiB replica 1"}
	renewed := *must(apicert.Renew(&own, apicert.IssuerKey(l.secrets[0].Signing), time.Now()))
	l.certificates[0], l.certificates[1] = renewed, renewed
	c, ctx := l.connect(t, Options{})
	if statuses := c.Status(ctx); statuses[0].Err != nil || !errors.Is(statuses[1].Err, errUntrusted) {
		t.Errorf("as itself: %v; as another: %v", statuses[0].Err, statuses[1].Err)
	}
}

func TestAnotherAuthorityEndsTheCall(t *testing.T) {
	l, other := newMockLog(ours), newMockLog(ours)
	l.secure()
	other.secure()
	l.certificates = other.certificates
	c, ctx := l.connect(t, Options{})
	if _, err := c.Submit(ctx, []byte("a")); !errors.Is(err, errUntrusted) {
		t.Error(err)
	}
}

// counting counts the submissions that reach a behaviour.
func counting(count *atomic.Int64, next behaviour) behaviour {
	return func(w http.ResponseWriter, r *http.Request, honest http.Handler) {
		if r.Method == http.MethodPost {
			count.Add(1)
		}
		next(w, r, honest)
	}
}

// featureless is a replica that knows neither order nor privacy.
var featureless = rewrite("/status", func(b []byte) []byte {
	return regexp.MustCompile(`"features":\[.*?\],`).ReplaceAll(b, nil)
})

func TestAPrivateSubmissionGoesToOneReplica(t *testing.T) {
	var failures atomic.Int64
	flaky := onSubmit(func(w http.ResponseWriter, r *http.Request, honest http.Handler) {
		switch {
		case r.URL.Query().Get("private") != "true":
			t.Errorf("asked for %s", r.URL)
		case failures.Add(1) == 1:
			panic(http.ErrAbortHandler)
		case failures.Load() == 2:
			refuse(w, 503, "")
			return
		}
		honest.ServeHTTP(w, r)
	})
	for name, test := range map[string]struct {
		prepare func(*mockLog)
		chosen  behaviour
		want    error
		sent    bool
	}{
		"fails at first":     {(*mockLog).secure, flaky, nil, true},
		"refuses":            {(*mockLog).secure, onSubmit(refuseAll(400, "")), ErrRejected, true},
		"is too old":         {(*mockLog).secure, featureless, ErrUnsupported, false},
		"shares its name":    {kindsOfCertificate["the operator's"], behave, errUntrusted, false},
		"is another replica": {func(l *mockLog) { l.secure(); slices.Reverse(l.certificates[2:4]) }, behave, errUntrusted, false},
	} {
		l := newMockLog(ours)
		test.prepare(l)
		var toChosen, toOthers atomic.Int64
		behaviours := everyone(counting(&toOthers, behave))
		behaviours[3] = counting(&toChosen, test.chosen)
		c, ctx := l.connect(t, Options{PrivateTo: new(3)}, behaviours...)
		if _, err := c.Submit(ctx, []byte("secret")); !errors.Is(err, test.want) || toOthers.Load() > 0 || (toChosen.Load() > 0) != test.sent {
			t.Errorf("%s: %v, after %d requests to it and %d to others", name, err, toChosen.Load(), toOthers.Load())
		}
	}
	if _, err := New(&Cluster{newMockLog(ours).config}, Options{PrivateTo: new(6)}); err == nil {
		t.Error("replica 6 of 6 was accepted")
	}
}
