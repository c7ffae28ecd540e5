// Command kv is a replicated key-value store, and an example of embedding a
// replica. It runs one replica and reads commands from standard input:
//
//	put KEY VALUE
//	get KEY
//
// Keys belong to the holder of the key file, which is made on first use. Nodes
// that are given the same file see the same keys. docs/embedding.md has a walk-through.
package main

import (
	"bufio"
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"errors"
	"flag"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"os"
	"strings"
	"time"
)

const commandTimeout = time.Minute

func main() {
	dir := flag.String("dir", "", "a replica's folder, as written by mib init")
	keyFile := flag.String("key", "kv.key", "the owner's key file, made if missing")
	rejoin := flag.Bool("rejoin", false, "start although the replica's data folder was lost")
	flag.Parse()
	if err := run(*dir, *keyFile, *rejoin, os.Stdin, os.Stdout); err != nil {
		fmt.Fprintln(os.Stderr, "kv:", err)
		os.Exit(1)
	}
}

func run(dir, keyFile string, rejoin bool, in io.Reader, out io.Writer) error {
	if _, err := os.Stat(dir); err != nil {
		return fmt.Errorf("--dir must name a replica's folder, such as demo/replica-0: %w", err)
	}
	owner, err := loadOwner(keyFile)
	if err != nil {
		return err
	}
	node, err := StartNode(dir, rejoin, slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: slog.LevelWarn})))
	if err != nil {
		return err
	}
	return errors.Join(converse(node, owner, in, out), node.Close())
}

func converse(node *Node, owner ed25519.PrivateKey, in io.Reader, out io.Writer) error {
	lines := bufio.NewScanner(in)
	lines.Buffer(nil, 2*maxValueBytes)
	for lines.Scan() {
		line := strings.TrimSpace(lines.Text())
		if line == "" {
			continue
		}
		answer, err := execute(node, owner, line)
		if err != nil {
			answer = "error: " + err.Error()
		}
		if _, err := fmt.Fprintln(out, answer); err != nil {
			return err
		}
	}
	return lines.Err()
}

func execute(node *Node, owner ed25519.PrivateKey, line string) (string, error) {
	ctx, cancel := context.WithTimeout(context.Background(), commandTimeout)
	defer cancel()
	switch words := strings.SplitN(line, " ", 3); {
	case len(words) == 3 && words[0] == "put":
		version, err := node.Put(ctx, owner, words[1], words[2])
		return fmt.Sprintf("version %d", version), err
	case len(words) == 2 && words[0] == "get":
		value, err := node.Get(ctx, publicKey(owner), words[1])
		if value.Version == 0 {
			return "not set", err
		}
		return fmt.Sprintf("%q (version %d)", value.Text, value.Version), err
	}
	return "", errors.New("the commands are: put KEY VALUE, get KEY")
}

func loadOwner(path string) (ed25519.PrivateKey, error) {
	seed, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		seed, err = createSeed(path)
	}
	if err != nil {
		return nil, err
	}
	if len(seed) != ed25519.SeedSize {
		return nil, fmt.Errorf("%s is not a key file of this program; name a new file with --key", path)
	}
	return ed25519.NewKeyFromSeed(seed), nil
}

func createSeed(path string) ([]byte, error) {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return nil, err
	}
	seed := make([]byte, ed25519.SeedSize)
	_, _ = rand.Read(seed) // never fails
	_, err = file.Write(seed)
	return seed, errors.Join(err, file.Sync(), file.Close())
}
