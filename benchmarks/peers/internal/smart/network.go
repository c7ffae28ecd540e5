package smart

import (
	"bufio"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/binary"
	"errors"
	"io"
	"log"
	"math/big"
	"net"
	"time"

	"github.com/hyperledger-labs/SmartBFT/smartbftprotos"
	"google.golang.org/protobuf/proto"
)

const (
	serverName   = "smartbft"
	queuedFrames = 1024
	maxFrame     = 64 << 20
)

// identity gives a node's TLS settings, and adds its certificate to those that
// all nodes trust.
func identity(key ed25519.PrivateKey, trusted *x509.CertPool) (*tls.Config, error) {
	template := &x509.Certificate{SerialNumber: big.NewInt(1), DNSNames: []string{serverName}, NotAfter: time.Now().Add(48 * time.Hour)}
	der, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	if err != nil {
		return nil, err
	}
	certificate, err := x509.ParseCertificate(der)
	if err != nil {
		return nil, err
	}
	trusted.AddCert(certificate)
	return &tls.Config{
		Certificates: []tls.Certificate{{Certificate: [][]byte{der}, PrivateKey: key}},
		RootCAs:      trusted, ClientCAs: trusted, ClientAuth: tls.RequireAndVerifyClientCert,
		ServerName: serverName, MinVersion: tls.VersionTLS13,
	}, nil
}

// connect returns both ends of a loopback connection under mutual TLS.
func connect(a, b *tls.Config, route func(address string) (string, error)) (client, server net.Conn, err error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, nil, err
	}
	defer func() { err = errors.Join(err, listener.Close()) }()
	address, err := route(listener.Addr().String())
	if err != nil {
		return nil, nil, err
	}
	if client, err = net.Dial("tcp", address); err != nil {
		return nil, nil, err
	}
	if server, err = listener.Accept(); err != nil {
		return nil, nil, err
	}
	return tls.Client(client, a), tls.Server(server, b), nil
}

// SendConsensus encodes a broadcast message once for all its receivers.
func (n *node) SendConsensus(to uint64, message *smartbftprotos.Message) {
	n.sending.Lock()
	if message != n.lastMessage {
		frame, err := proto.MarshalOptions{}.MarshalAppend(make([]byte, 4), message)
		must(err)
		binary.BigEndian.PutUint32(frame, uint32(len(frame)-4))
		n.lastMessage, n.lastFrame = message, frame
	}
	frame := n.lastFrame
	n.sending.Unlock()
	n.outboxes[to] <- frame
}

// SendTransaction forwards a request to the leader, where all were submitted.
func (n *node) SendTransaction(uint64, []byte) {
	log.Fatal("a request waited a minute at a follower of SmartBFT, so the run is void")
}

func write(conn net.Conn, outbox <-chan []byte) {
	for frame := range outbox {
		_, err := conn.Write(frame)
		must(err)
	}
}

func (n *node) read(conn net.Conn, from uint64) {
	reader := bufio.NewReader(conn)
	frame := make([]byte, 4)
	for {
		_, err := io.ReadFull(reader, frame[:4])
		must(err)
		size := int(binary.BigEndian.Uint32(frame[:4]))
		if size > maxFrame {
			log.Fatalf("SmartBFT sent a message of %d bytes", size)
		}
		if size > len(frame) {
			frame = make([]byte, size)
		}
		_, err = io.ReadFull(reader, frame[:size])
		must(err)
		message := new(smartbftprotos.Message)
		must(proto.Unmarshal(frame[:size], message))
		n.consensus.HandleMessage(from, message)
	}
}

// must ends the run: the library's callbacks cannot return an error.
func must(err error) {
	if err != nil {
		log.Fatalf("SmartBFT: %v", err)
	}
}
