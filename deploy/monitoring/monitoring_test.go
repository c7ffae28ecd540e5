// Package monitoring holds the alerts and the dashboard against the metrics of a real replica.
package monitoring

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"log/slog"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/mibft/mib"
	"github.com/mibft/mib/internal/config"
	"github.com/mibft/mib/internal/config/setup"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func read(t *testing.T, name string) []byte {
	t.Helper()
	text, err := os.ReadFile(name)
	check(t, err)
	return text
}

// captures lists the first group of each match.
func captures(pattern, text string) (found []string) {
	for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1) {
		found = append(found, match[1])
	}
	return found
}

// idle offers snapshots, and is never asked for one.
type idle struct{ mib.Snapshotter }

func (idle) Applied() (uint64, error) { return 0, nil }
func (idle) SnapshotInterval() uint64 { return 1 << 20 }

// scrape returns the metrics of a replica that has just started, with all that adds some.
func scrape(t *testing.T) string {
	const everywhere, loopback = "0.0.0.0", "127.0.0.1"
	port, err := setup.FreeBasePort(setup.DefaultN)
	check(t, err)
	dir := t.TempDir()
	// Listening everywhere brings a certificate, which stays once that is taken back.
	_, err = setup.Init(setup.Options{Dir: dir, BasePort: port, Listen: []string{everywhere}, Profile: "small"})
	check(t, err)
	settings := filepath.Join(setup.ReplicaDir(dir, 0), config.ReplicaFile)
	check(t, os.WriteFile(settings, bytes.ReplaceAll(read(t, settings), []byte(everywhere), []byte(loopback)), 0o600))
	replica, err := mib.Start(filepath.Dir(settings), mib.Options{Application: idle{}, Logger: slog.New(slog.DiscardHandler)})
	check(t, err)
	defer func() { check(t, replica.Close()) }()
	var text []byte
	for _, path := range []string{"/refused", "/metrics"} {
		response, err := http.Get(replica.AdminURL() + path)
		check(t, err)
		text, err = io.ReadAll(response.Body)
		check(t, errors.Join(err, response.Body.Close()))
	}
	return string(text)
}

func dashboardQueries(t *testing.T) (queries []string) {
	var dashboard struct {
		Templating struct {
			List []struct{ Type, Query string }
		}
		Panels []struct{ Targets []struct{ Expr string } }
	}
	check(t, json.Unmarshal(read(t, "dashboard.json"), &dashboard))
	for _, variable := range dashboard.Templating.List {
		if variable.Type == "query" {
			queries = append(queries, variable.Query)
		}
	}
	for _, panel := range dashboard.Panels {
		for _, target := range panel.Targets {
			queries = append(queries, target.Expr)
		}
	}
	return queries
}

var (
	// notMetrics matches the parts of a query that name none: functions, groupings, labels, ranges and operators.
	notMetrics = regexp.MustCompile(`\w+ by \([^)]*\)|\w+\(|, \w+\)$|\{[^}]*\}|\[[^]]*\]|\b(and|or|unless|offset \w+)\b`)
	// Prometheus adds these by itself.
	builtIn = regexp.MustCompile(`^(up|job|instance)$`)
)

func TestQueriesNameOnlyMetricsAndLabelsThatExist(t *testing.T) {
	metrics := scrape(t)
	for _, query := range append(dashboardQueries(t), captures(`(?m)expr: (.*)`, string(read(t, "alerts.yml")))...) {
		names := captures(`\b([a-z_]\w+)`, notMetrics.ReplaceAllString(query, " "))
		if len(names) == 0 {
			t.Errorf("found no metric in %s", query)
		}
		var series string
		for _, name := range names {
			line := captures(`(?m)^(`+name+`[ {].*)`, metrics)
			if len(line) == 0 && !builtIn.MatchString(name) {
				t.Errorf("no metric %s, in %s", name, query)
			}
			series += strings.Join(line, "")
		}
		grouped := strings.Join(captures(` by \(([^)]*)\)`, query), " ")
		for _, label := range append(captures(`(\w+)!?=~?"`, query), captures(`(\w+)`, grouped)...) {
			if !regexp.MustCompile(`[{,]`+label+`="`).MatchString(series) && !builtIn.MatchString(label) {
				t.Errorf("no label %s, in %s", label, query)
			}
		}
	}
}

func TestEveryAlertFiresAndIsDocumented(t *testing.T) {
	cases, manual := string(read(t, "alerts_test.yml")), string(read(t, "../../docs/operations.md"))
	for _, alert := range captures(`- alert: (\w+)`, string(read(t, "alerts.yml"))) {
		if !strings.Contains(cases, `{alertname="`+alert+`"}`) || !strings.Contains(manual, "`"+alert+"`") {
			t.Errorf("%s needs a case in alerts_test.yml and a row in docs/operations.md", alert)
		}
	}
	if _, err := exec.LookPath("promtool"); err != nil && os.Getenv("MIB_REQUIRE_PROMTOOL") == "" {
		t.Skip("the cases need promtool, which comes with Prometheus")
	}
	for _, args := range [][]string{{"check", "config", "prometheus.yml"}, {"test", "rules", "alerts_test.yml"}} {
		if output, err := exec.CommandContext(t.Context(), "promtool", args...).CombinedOutput(); err != nil {
			t.Errorf("promtool %s: %v\n%s", args[0], err, output)
		}
	}
}
