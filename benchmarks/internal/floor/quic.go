package floor

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"io"
	"math/big"
	"time"

	"github.com/quic-go/quic-go"
)

const window = 4 << 20

// openQUIC sends each epoch's shards in one write down one loopback stream. Both ends count,
// since a replica receives as much as it sends.
func openQUIC() (workload, error) {
	server, client, err := selfSigned()
	if err != nil {
		return workload{}, err
	}
	listener, err := quic.ListenAddr("127.0.0.1:0", server, &quic.Config{InitialStreamReceiveWindow: window, InitialConnectionReceiveWindow: window})
	if err != nil {
		return workload{}, err
	}
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	conn, err := quic.DialAddr(ctx, listener.Addr().String(), client, nil)
	if err != nil {
		return workload{}, cmp.Or(err, listener.Close())
	}
	hangUp := func() error { return cmp.Or(conn.CloseWithError(0, ""), listener.Close()) }
	accepted, err := listener.Accept(ctx)
	if err != nil {
		return workload{}, cmp.Or(err, hangUp())
	}
	return workload{close: hangUp, run: func(epochs int) error {
		sent := make(chan error, 1)
		go func() { sent <- sendShards(conn, epochs) }()
		if err := receiveShards(accepted, epochs); err != nil {
			return err
		}
		return <-sent
	}}, nil
}

func sendShards(conn *quic.Conn, epochs int) error {
	stream, err := conn.OpenUniStream()
	if err != nil {
		return err
	}
	shards := randomBytes(sentShards * shardBytes)
	for range epochs {
		if _, err := stream.Write(shards); err != nil {
			return err
		}
	}
	return stream.Close()
}

func receiveShards(conn *quic.Conn, epochs int) error {
	stream, err := conn.AcceptUniStream(conn.Context())
	shards := make([]byte, sentShards*shardBytes)
	for i := 0; i < epochs && err == nil; i++ {
		_, err = io.ReadFull(stream, shards)
	}
	return err
}

func selfSigned() (server, client *tls.Config, err error) {
	const name = "floor"
	public, key, err := ed25519.GenerateKey(nil)
	if err != nil {
		return nil, nil, err
	}
	template := &x509.Certificate{SerialNumber: big.NewInt(1), DNSNames: []string{name}, NotAfter: time.Now().Add(time.Hour)}
	der, err := x509.CreateCertificate(rand.Reader, template, template, public, key)
	if err != nil {
		return nil, nil, err
	}
	certificate, err := x509.ParseCertificate(der)
	if err != nil {
		return nil, nil, err
	}
	server = &tls.Config{Certificates: []tls.Certificate{{Certificate: [][]byte{der}, PrivateKey: key}}, NextProtos: []string{name}}
	client = &tls.Config{RootCAs: x509.NewCertPool(), ServerName: name, NextProtos: []string{name}}
	client.RootCAs.AddCert(certificate)
	return server, client, nil
}
