package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/mibft/mib/client"
	"github.com/mibft/mib/internal/config/text"
)

const (
	formatLines = "lines"
	formatCSV   = "csv"
	formatJSON  = "json"
	formatRaw   = "raw"
)

var txFormats = []string{formatLines, formatCSV, formatJSON, formatRaw}

// txFlags say where mib submit finds its transactions.
type txFlags struct {
	files           []string
	format          string
	raw, skipHeader bool
}

func (f *txFlags) add(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.StringArrayVar(&f.files, "file", nil, "read transactions from this `FILE`, and from each further one given; - is standard input")
	flags.StringVar(&f.format, "format", formatLines, "what one transaction of a file is: "+strings.Join(txFormats, ", "))
	flags.BoolVar(&f.raw, "raw", false, "submit each file untouched, as one transaction; the same as --format raw")
	flags.BoolVar(&f.skipHeader, "skip-header", false, "leave out the first line or CSV record of each file")
	offerValues(cmd, "format", txFormats...)
}

func (f *txFlags) check(cmd *cobra.Command, args []string) error {
	given := cmd.Flags().Changed
	if f.raw && !given("format") {
		f.format = formatRaw
	}
	switch {
	case !slices.Contains(txFormats, f.format):
		return fmt.Errorf("unknown --format %q: choose one of %s", f.format, strings.Join(txFormats, ", "))
	case f.raw && f.format != formatRaw:
		return usageError(cmd, errors.New("give --raw or --format, not both"))
	case len(args) > 0 && given("file"):
		return usageError(cmd, errors.New("give transactions as arguments or with --file, not both; each file needs its own --file"))
	case len(args) > 0 && (f.skipHeader || given("format") && f.format != formatRaw):
		return usageError(cmd, errors.New("an argument is itself a transaction: to read a file of that name, put --file before it"))
	case f.skipHeader && f.format != formatLines && f.format != formatCSV:
		return usageError(cmd, errors.New("--skip-header is for lines and CSV"))
	}
	if i := slices.Index(args, ""); i >= 0 {
		return fmt.Errorf("argument %d is empty: a transaction has 1 to %d bytes", i+1, client.MaxTxSize)
	}
	return nil
}

// A txSource hands each transaction over to put, which may keep it.
type txSource struct {
	read   func(put func(tx []byte) error) error
	finite bool // no pipe or terminal is among its inputs
}

// withSource first reads through whatever can be read twice, so that a fault in
// any file stops the command before anything is submitted.
func (f *txFlags) withSource(cmd *cobra.Command, args []string, use func(txSource) error) error {
	if len(args) > 0 {
		return use(argumentSource(args))
	}
	if len(f.files) == 0 {
		f.files = []string{"-"}
	}
	return withInputs(cmd, f.files, func(inputs []input) error {
		finite, advisers := true, make([]adviser, len(inputs))
		for i, in := range inputs {
			advisers[i] = adviser{cmd: cmd, name: in.name, guessFormat: !cmd.Flags().Changed("format")}
			previewed, err := in.preview(func() error { return f.split(in, advisers[i].inspect, func([]byte) error { return nil }) })
			if err != nil {
				return in.blame(err)
			}
			finite = finite && previewed
		}
		return use(txSource{finite: finite, read: func(put func([]byte) error) error {
			for i, in := range inputs {
				if err := f.split(in, advisers[i].inspect, func(tx []byte) error { return put(bytes.Clone(tx)) }); err != nil {
					return in.blame(err)
				}
			}
			return nil
		}})
	})
}

func argumentSource(args []string) txSource {
	return txSource{finite: true, read: func(put func([]byte) error) error {
		for _, arg := range args {
			if err := put([]byte(arg)); err != nil {
				return err
			}
		}
		return nil
	}}
}

// split visits the transactions of one input. It shows plain lines to inspect.
func (f *txFlags) split(source io.Reader, inspect func(number int, line []byte), visit func(tx []byte) error) (err error) {
	skip, found := f.skipHeader, false
	record := func(number int, tx []byte) error {
		if skip {
			skip = false
			return nil
		}
		if f.format == formatLines {
			inspect(number, tx)
		}
		found = true
		return visit(tx)
	}
	switch f.format {
	case formatRaw:
		tx, err := readRaw(source)
		if err != nil {
			return err
		}
		return visit(tx)
	case formatCSV:
		err = text.EachCSVRecord(source, client.MaxTxSize, record)
	case formatJSON:
		var compact bytes.Buffer
		err = text.EachJSONValue(source, client.MaxTxSize, func(number int, value []byte) error {
			compact.Reset()
			if err := json.Compact(&compact, value); err != nil {
				return err
			}
			return record(number, compact.Bytes())
		})
	default:
		err = text.EachLine(source, client.MaxTxSize, record)
	}
	if err == nil && !found {
		return errors.New("no transactions: give one a line, or as arguments")
	}
	return f.withRemedy(err)
}

func (f *txFlags) withRemedy(err error) error {
	switch {
	case errors.Is(err, text.ErrEncoding) || errors.Is(err, text.ErrNUL):
		return fmt.Errorf("%w, or use --raw to submit the file's bytes as one transaction", err)
	case errors.Is(err, text.ErrNotJSON):
		return fmt.Errorf("%w: correct it, or give another --format", err)
	case errors.Is(err, text.ErrLineTooLong) && f.format == formatLines:
		return fmt.Errorf("%w for a transaction; split it, submit its hash, or give --format json if it is an array", err)
	case errors.Is(err, text.ErrLineTooLong):
		return fmt.Errorf("%w; split it, or submit its hash", err)
	}
	return err
}

// An adviser says, once each, what the user may not expect of a file's lines.
type adviser struct {
	cmd                  *cobra.Command
	name                 string
	guessFormat          bool
	started, notedSpaces bool
}

func (a *adviser) inspect(number int, line []byte) {
	switch {
	case !a.guessFormat:
	case !a.started && text.StartsJSONDocument(line):
		a.warn(number, "starts a JSON array or object", formatJSON)
	case text.EndsInQuotedField(line) && !json.Valid(line):
		a.warn(number, "ends inside a quoted CSV field", formatCSV)
	}
	a.started = true
	if last := line[len(line)-1]; !a.notedSpaces && (last == ' ' || last == '\t') {
		a.notedSpaces = true
		a.cmd.PrintErrf("note: %s: line %d ends in white space, which is part of the transaction\n", text.OneLine(a.name), number)
	}
}

func (a *adviser) warn(number int, finding, format string) {
	a.guessFormat = false
	a.cmd.PrintErrf("warning: %s: line %d %s, but each line is taken as one transaction: give --format %s, or --format lines if that is meant; --dry-run shows the result\n",
		text.OneLine(a.name), number, finding, format)
}
