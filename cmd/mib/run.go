package main

import (
	"cmp"
	"errors"
	"log/slog"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/mibft/mib"
	"github.com/mibft/mib/internal/config"
	"github.com/mibft/mib/internal/lab/byzantine"
	"github.com/mibft/mib/internal/logqueue"
	"github.com/mibft/mib/pipeline"
)

// lastLinePatience is how long a failure waits for standard error to take its cause.
const lastLinePatience = 5 * time.Second

var misbehaviourModes = byzantine.Modes()

func newRunCommand() *cobra.Command {
	var (
		dir    string
		o      mib.Options
		log    logFlags
		asJSON bool
	)
	cmd := &cobra.Command{
		Use:   "run --dir D/replica-I",
		Short: "Run one replica",
		Long: `Runs the replica whose folder mib init or mib keygen wrote. Replicas may start
in any order. SIGTERM or Ctrl-C stops it cleanly, and SIGHUP reloads its
certificate and tokens. If it fails, as on a full disk, it exits with status 1 and
its last line says why.`,
		Example: `  mib run --dir demo/replica-0
  mib run --dir demo/replica-3 --rejoin   # once, after its disk was lost`,
		Args: refuseArguments,
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			if asJSON {
				log.format = "json"
			}
			o.Logger, err = log.logger(cmd)
			if err := cmp.Or(requireDir(cmd, dir), err); err != nil {
				return err
			}
			if err = runReplica(cmd, dir, o); err != nil {
				// The last line must not keep a failed replica from being restarted.
				time.AfterFunc(lastLinePatience, func() { os.Exit(1) })
			}
			return err
		},
	}
	addDirFlag(cmd, &dir, "the replica's `FOLDER`")
	cmd.Flags().BoolVar(&o.Rejoin, "rejoin", false, "start although the data folder was lost, is damaged, or was copied from a peer")
	cmd.Flags().StringVar(&o.Misbehave, "misbehave", "", "be faulty on purpose, for tests; `MODE` is one of "+strings.Join(misbehaviourModes, ", "))
	cmd.Flags().BoolVar(&asJSON, "json", false, "the same as --log-format json")
	offerValues(cmd, "misbehave", misbehaviourModes...)
	log.add(cmd, "info")
	return cmd
}

func runReplica(cmd *cobra.Command, dir string, o mib.Options) error {
	ctx, stop := untilSignal(cmd)
	defer stop()
	// Neither may end the process, however early or late it comes.
	hangUps := make(chan os.Signal, 1)
	signal.Notify(hangUps, syscall.SIGHUP)
	signal.Ignore(syscall.SIGPIPE)
	logger, endLog := logqueue.Wrap(o.Logger)
	defer endLog()
	o.Logger = logger
	settings, err := config.LoadReplicaPublic(dir)
	if err != nil {
		return err
	}
	pipeline.TuneRuntime(settings)
	replica, err := mib.Start(dir, o)
	if err != nil {
		return unlessRetired(err, logger)
	}
	go reloadOn(hangUps, replica, logger)
	select {
	case <-ctx.Done():
		o.Logger.Info("stopping", "cause", "signal")
	case <-replica.Done():
	}
	return unlessRetired(replica.Close(), logger)
}

// unlessRetired makes retirement a success, so that no supervisor starts the replica again.
func unlessRetired(err error, logger *slog.Logger) error {
	if !errors.Is(err, pipeline.ErrRetired) && !errors.Is(err, config.ErrRetired) {
		return err
	}
	logger.Warn(err.Error())
	return nil
}

func reloadOn(signals <-chan os.Signal, replica *mib.Replica, logger *slog.Logger) {
	for range signals {
		if err := replica.Reload(); err != nil {
			logger.Error("the reload failed", "cause", err)
		}
	}
}
