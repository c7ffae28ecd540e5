package harness

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os/exec"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/mibft/mib/internal/api/types"
	"github.com/mibft/mib/internal/lab/localcluster"
)

// HTTP goes through no proxy, and keeps connections for many clients.
var HTTP = &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: 64, IdleConnTimeout: 20 * time.Second}}

// Get returns the body of a 200.
func Get(ctx context.Context, url string) ([]byte, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return nil, err
	}
	response, err := HTTP.Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err == nil && response.StatusCode != http.StatusOK {
		err = fmt.Errorf("%s answers %s: %.200q", url, response.Status, body)
	}
	return body, err
}

// Status asks one replica.
func Status(ctx context.Context, c *localcluster.Cluster, replica int) (s types.Status, err error) {
	if err := c.ExitError(replica); err != nil {
		return s, err
	}
	body, err := Get(ctx, c.URL(replica)+"/v1/status")
	if err != nil {
		return s, err
	}
	return s, json.Unmarshal(body, &s)
}

// Settle waits until the replicas have empty mempools and the same certified
// head, twice in a row.
func Settle(ctx context.Context, c *localcluster.Cluster, replicas []int, patience time.Duration) (head types.Status, err error) {
	err = Until(ctx, patience, func(ctx context.Context) error {
		for i, replica := range slices.Concat(replicas, replicas) {
			s, err := Status(ctx, c, replica)
			if i == 0 {
				head = s
			}
			if err != nil {
				return err
			}
			if s.MempoolTxs > 0 || s.Certified != s.Height || s.HeadHash != head.HeadHash {
				return fmt.Errorf("replica %d has height %d, certified %d, head %s and %d in its mempool; replica %d has height %d and head %s",
					replica, s.Height, s.Certified, s.HeadHash, s.MempoolTxs, head.Replica, head.Height, head.HeadHash)
			}
		}
		return nil
	})
	if err != nil {
		return head, fmt.Errorf("the replicas do not settle: %w", err)
	}
	return head, nil
}

// Verify runs mib verify on a stopped replica, and returns the length of its log.
func Verify(ctx context.Context, binary, dir string) (committed uint64, err error) {
	var complaint strings.Builder
	verify := exec.CommandContext(ctx, binary, "verify", "--json", "--dir", dir)
	verify.Stderr = &complaint
	output, err := verify.Output()
	if err != nil {
		return 0, fmt.Errorf("mib verify --dir %s: %w: %s", dir, err, complaint.String())
	}
	var report struct{ Committed uint64 }
	err = json.Unmarshal(output, &report)
	return report.Committed, err
}

var (
	accusation = regexp.MustCompile(`a peer is faulty.* peer=(\d+).*|(?m:^mib_peer_faults_total\{.*peer="(\d+)"\} [1-9].*)`)
	trouble    = regexp.MustCompile(`(?m)^(panic: |fatal error: |WARNING: DATA RACE|.*http: panic serving).*`)
)

// CheckReports fails if the log or the metrics of a correct replica accuse
// another correct one, or show a panic. It counts the accusations of the rest.
func CheckReports(ctx context.Context, c *localcluster.Cluster, correct []int) (accusations int, err error) {
	for _, replica := range correct {
		metrics, err := Get(ctx, c.AdminURL(replica)+"/metrics")
		if err != nil {
			return 0, err
		}
		count, err := checkReport(c.Log(replica)+"\n"+string(metrics), correct)
		if err != nil {
			return 0, fmt.Errorf("replica %d %w", replica, err)
		}
		accusations += count
	}
	return accusations, nil
}

func checkReport(text string, correct []int) (accusations int, err error) {
	if line := trouble.FindString(text); line != "" {
		return 0, fmt.Errorf("reports %q", line)
	}
	found := accusation.FindAllStringSubmatch(text, -1)
	for _, match := range found {
		if accused, _ := strconv.Atoi(match[1] + match[2]); slices.Contains(correct, accused) {
			return 0, fmt.Errorf("accuses a correct replica: %q", match[0])
		}
	}
	return len(found), nil
}

// First lists the replicas from 0 to count-1.
func First(count int) []int {
	replicas := make([]int, count)
	for i := range replicas {
		replicas[i] = i
	}
	return replicas
}

// Metric reads one series, such as `mib_peer_connected{peer="5"}`, of a replica.
func Metric(ctx context.Context, c *localcluster.Cluster, replica int, series string) (value float64, err error) {
	metrics, err := Get(ctx, c.AdminURL(replica)+"/metrics")
	if err != nil {
		return 0, err
	}
	_, rest, _ := strings.Cut(string(metrics), "\n"+series+" ")
	if _, err := fmt.Sscan(rest, &value); err != nil {
		return 0, fmt.Errorf("replica %d has no metric %s", replica, series)
	}
	return value, nil
}
