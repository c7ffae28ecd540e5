package main

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/mibft/mib/client"
	"github.com/mibft/mib/internal/config/text"
)

// txInput is where mib submit finds its transactions.
type txInput struct {
	args []string
	file string
	raw  bool
}

// read hands each transaction over to put.
func (in txInput) read(cmd *cobra.Command, put func([]byte)) error {
	if len(in.args) > 0 {
		return readArguments(in.args, put)
	}
	return withInput(cmd, in.file, func(source io.Reader) error {
		if !in.raw {
			return readCheckedLines(source, noteSpaces(cmd, put))
		}
		tx, err := readRaw(source)
		if err == nil {
			put(tx)
		}
		return err
	})
}

// noteSpaces says once that trailing spaces count, since an editor hides them.
func noteSpaces(cmd *cobra.Command, put func([]byte)) func([]byte) {
	count, noted := 0, false
	return func(tx []byte) {
		count++
		if last := tx[len(tx)-1]; !noted && (last == ' ' || last == '\t') {
			noted = true
			cmd.PrintErrf("note: transaction %d ends in white space, which is part of it\n", count)
		}
		put(tx)
	}
}

// withInput opens a file, or standard input for "-", and names it in errors.
func withInput(cmd *cobra.Command, path string, use func(io.Reader) error) error {
	source, name := cmd.InOrStdin(), "standard input"
	if path != "-" {
		file, err := os.Open(path)
		if err != nil {
			return err
		}
		defer func() { _ = file.Close() }()
		source, name = file, path
	} else if isTerminal(source) {
		cmd.PrintErrln("Reading from the terminal; Ctrl-D ends the input.")
	}
	if err := use(source); err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	return nil
}

func readArguments(args []string, put func([]byte)) error {
	for i, arg := range args {
		if arg == "" {
			return fmt.Errorf("argument %d is empty: a transaction has 1 to %d bytes", i+1, client.MaxTxSize)
		}
	}
	for _, arg := range args {
		put([]byte(arg))
	}
	return nil
}

func readRaw(source io.Reader) ([]byte, error) {
	tx, err := io.ReadAll(io.LimitReader(source, client.MaxTxSize+1))
	switch {
	case err != nil:
		return nil, err
	case len(tx) == 0:
		return nil, fmt.Errorf("it is empty: a transaction has 1 to %d bytes", client.MaxTxSize)
	case len(tx) > client.MaxTxSize:
		return nil, fmt.Errorf("too large: a transaction has at most %d bytes; split it, or submit its hash", client.MaxTxSize)
	}
	return tx, nil
}

// readCheckedLines reads twice what can be, so that a bad line in a file stops
// the command before anything is submitted.
func readCheckedLines(source io.Reader, put func([]byte)) error {
	if file, ok := source.(*os.File); ok {
		info, statErr := file.Stat()
		if start, err := file.Seek(0, io.SeekCurrent); err == nil && statErr == nil && info.Mode().IsRegular() {
			if err := readLines(file, func([]byte) {}); err != nil {
				return err
			}
			if _, err := file.Seek(start, io.SeekStart); err != nil {
				return err
			}
		}
	}
	return readLines(source, func(line []byte) { put(bytes.Clone(line)) })
}

func readLines(source io.Reader, visit func(line []byte)) error {
	lines := text.NewLines(source, client.MaxTxSize)
	for found := false; ; {
		line, err := lines.Next()
		switch {
		case errors.Is(err, io.EOF) && !found:
			return errors.New("no transactions: give one a line, or as arguments")
		case errors.Is(err, io.EOF):
			return nil
		case errors.Is(err, text.ErrEncoding):
			return fmt.Errorf("%w, or use --raw to submit its bytes as one transaction", err)
		case errors.Is(err, text.ErrLineTooLong):
			return fmt.Errorf("%w for a transaction; split it, or submit its hash", err)
		case err != nil:
			return err
		case !text.Blank(line):
			found = true
			visit(line)
		}
	}
}
