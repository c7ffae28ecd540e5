package membership

import (
	"slices"
	"testing"

	"github.com/mibft/mib/internal/charter/chartertest"
)

func TestALateComplaintExposesItsDealerToAll(t *testing.T) {
	s := &script{cluster: &cluster{t: t}}
	for _, command := range [][]string{
		{"found", "beat", "0,1,2,3"}, {"propose", "0", "beat", "0,1,2,3"}, {"approve", "1,2", "0"},
		{"deal", "0", "0"}, {"deal-badly", "1", "0", "3"}, {"ready", "0,1,2", "0"}, {"block"}, {"switch"},
	} {
		s.run(command, nil)
	}
	if records := s.state.LateComplaints(chartertest.Secret(2)); records != nil {
		t.Fatal("a member with good shares complains")
	}
	records := s.state.LateComplaints(chartertest.Secret(3))
	if len(records) != 1 {
		t.Fatalf("the victim has %d complaints", len(records))
	}
	r, _ := Parse(testCluster, records[0])
	for name, tx := range map[string][]byte{
		"by another member":      sign(testCluster, chartertest.Secret(2), KindComplain, presentKeys, r.payload),
		"by a stranger":          sign(testCluster, chartertest.Secret(9), KindComplain, presentKeys, r.payload),
		"against another dealer": sign(testCluster, chartertest.Secret(3), KindComplain, presentKeys, []byte{0}, r.payload[1:]),
		"against no dealer":      sign(testCluster, chartertest.Secret(3), KindComplain, presentKeys, []byte{255}, r.payload[1:]),
	} {
		if s.add(tx) == nil {
			t.Errorf("the complaint counts %s", name)
		}
	}
	if err := s.add(records[0]); err != nil {
		t.Fatal(err)
	}
	s.commit()
	if !slices.Equal(s.state.BadDealers(), []int{1}) || s.state.LateComplaints(chartertest.Secret(3)) != nil || s.add(records[0]) == nil {
		t.Errorf("the bad dealers are %v, or the complaint is still due", s.state.BadDealers())
	}
}
