package trial

import (
	"encoding/json"
	"errors"
	"io/fs"
	"os"
	"reflect"
	"strings"
	"testing"

	"ssctl/bpf"
	"ssctl/internal/testing/must"
)

func encode(reports ...Report) string {
	return string(must.Get(json.Marshal(Document{Trials: reports})))
}

func merge(texts ...string) ([]Report, error) {
	var all []Saved
	for i, text := range texts {
		saved, err := Read(string(rune('a'+i))+".json", strings.NewReader(text))
		if err != nil {
			return nil, err
		}
		all = append(all, saved...)
	}
	return Merge(all, nil, usual)
}

func TestMergingCountsNothingTwice(t *testing.T) {
	one, other := simulate(1, webVisit, 0.5, alike, alike), simulate(2, webVisit, 0.5, alike, alike)
	early, late, elsewhere := encode(one.run(300)), encode(one.run(700)), encode(other.run(500))
	if got := encode(must.Get(merge(late))...); got != late {
		t.Errorf("a report does not open as it was saved:\n%s\n%s", late, got)
	}
	want := must.Get(merge(late, elsewhere))
	if flows := want[0].Arms[0].Flows + want[0].Arms[1].Flows; flows != 1500 {
		t.Errorf("got %d flows", flows)
	}
	for i, texts := range [][]string{{early, late, elsewhere}, {elsewhere, late, early, late}, {encode(want...), early}, {early + elsewhere + late}} {
		if got := must.Get(merge(texts...)); encode(got...) != encode(want...) {
			t.Errorf("merge %d has %+v", i, got[0].Arms[0])
		}
	}
}

// Pooled, the arm would look slower for having the larger share on the slower host.
func TestHostsWithDifferentSharesDoNotMakeADifference(t *testing.T) {
	slow, fast := simulate(1, webVisit, 0.9, scaled(3, 5), scaled(3, 5)), simulate(2, webVisit, 0.1, alike, alike)
	c := must.Get(merge(encode(slow.run(20_000)), encode(fast.run(20_000))))[0].Comparisons[0]
	if hasFinding(c, Better, Worse) || c.Response(OverallTime).Finding != NoDifference {
		t.Error(c.Headline)
	}
}

func TestAnArmThatOneHostHasWithdrawnIsNotRecommended(t *testing.T) {
	one, other := simulate(1, webVisit, 0.5, scaled(0.7, 1), alike), simulate(2, webVisit, 0.5, scaled(0.7, 1), alike)
	one.rule.Arms[0].Withdrawal = &bpf.Withdrawal{Cause: "time", Reason: "it was slow"}
	elsewhere := other.run(5000)
	elsewhere.Readings[0].Host = "another"
	c := must.Get(merge(encode(one.run(1000)), encode(elsewhere)))[0].Comparisons[0]
	if !strings.Contains(c.Headline, "faster") || !strings.Contains(c.Headline, "withdrawn") || !strings.HasPrefix(c.NextStep, "find out why") {
		t.Errorf("got %q and %q", c.Headline, c.NextStep)
	}
}

func TestUnlikeTrialsAndDamagedFilesAreRefused(t *testing.T) {
	good := encode(simulate(1, webVisit, 0.5, alike, alike).run(100))
	for _, c := range [][3]string{
		{`"match":"any"`, `"match":"local_port=80"`, "a.json has new against old on any, but b.json has new against old on local_port=80"},
		{`{"cc":"new",`, `{"cc":"new","algorithm":"glide","parameters":["pacing=off"],`, "new (glide pacing=off) against old"},
		{`"new"`, `"newer"`, "unlike trials"},
		{`"baseline":"old"`, `"baseline":"gone"`, "its baseline among them"},
		{`"rtt_band":1`, `"rtt_band":9`, "cannot be"},
		{`"connections":1,`, `"connections":0,`, "cannot be"},
		{`"rule":"1"`, `"rule":"\u001b[2J"`, "control characters"},
		{`{"trials"`, `{"policies"`, "no key trials"},
		{good, good[:200], "unexpected EOF"},
		{good, "", "it is empty"},
	} {
		if _, err := merge(good, strings.ReplaceAll(good, c[0], c[1])); !errors.Is(err, fs.ErrInvalid) || !strings.Contains(err.Error(), c[2]) {
			t.Errorf("with %.40s: %v", c[1], err)
		}
	}
}

func TestAReportOfTheFirstReleaseOpensWhole(t *testing.T) {
	text := string(must.Get(os.ReadFile("testdata/first-release.json")))
	reports := must.Get(merge(text, text))
	if len(reports) != 1 || !strings.Contains(strings.Join(reports[0].Notes, ""), "merged with nothing") {
		t.Fatalf("got %+v", reports)
	}
	reports[0].Notes = reports[0].Notes[:len(reports[0].Notes)-1]
	var got, want map[string][]map[string]json.RawMessage
	compact := must.Get(json.Marshal(json.RawMessage(text)))
	must.OK(t, errors.Join(json.Unmarshal(compact, &want), json.Unmarshal([]byte(encode(reports...)), &got)))
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got  %s\nwant %s", encode(reports...), compact)
	}
}

func FuzzWhatIsReadIsMergedAndOpensAgain(f *testing.F) {
	f.Add(encode(simulate(1, webVisit, 0.5, alike, alike).run(3)))
	f.Add(string(must.Get(os.ReadFile("testdata/first-release.json"))))
	f.Fuzz(func(t *testing.T, text string) {
		reports, err := merge(text)
		if err != nil && !errors.Is(err, fs.ErrInvalid) {
			t.Fatal(err)
		} else if err == nil {
			must.Get(merge(encode(reports...)))
		}
	})
}
