package field_test

import (
	"testing"
	"time"

	"ssctl/lab/emulator"
)

const resumeBDP = 100

// learn sends enough to fill the path, and leaves a record of it.
func (b *bed) learn(ipv6 bool) {
	f := b.dialWith(emulator.Flow{IPv6: ipv6})
	f.send(6 * resumeBDP * mss)
	check(f.Close())
	records := get(get(b.registration.Paths()).List())
	b.want(len(records) == 1 && records[0].Destination == emulator.ReceiverAddr(ipv6) && !records[0].InUse, "the records are %+v", records)
	if virtualTime() {
		b.wantNear("the saved window", float64(records[0].Bytes)/mss, resumeBDP, 0.05)
	}
	b.wantCount("action.resume_jump", 0)
}

func resumePath() emulator.Path { return path(100*ms, resumeBDP, 8*resumeBDP) }

func TestASecondConnectionJumpsButNotFromAnotherNamespaceNorAfterAFlush(t *testing.T) {
	each(t, algorithms(), func(a *attempt, name string) {
		words := name + " resume=on"
		switch name {
		case "hystart":
			words += " low_cwnd=200" // or it would leave before the path is full
		case "glide", "rapidstart":
			words += " first_window=1" // or the first round would outgrow the jump
		}
		b := a.bed(words, resumePath())
		b.learn(true)
		ipv6 := emulator.Flow{IPv6: true}
		b.subject.over(resumePath()).dialWith(ipv6).send(80 * mss)
		b.wantCount("action.resume_jump", 0)

		records := get(b.registration.Paths())
		b.dialWith(ipv6).send(150 * mss)
		b.wantCount("action.resume_jump", 1)
		b.wantCount("action.resume_retreat", 0)

		get(records.Flush())
		b.dialWith(ipv6).send(80 * mss)
		b.wantCount("action.resume_jump", 1)
	})
}

//vm:virtualtime
func TestAJumpRetreatsWithoutATimeoutWhenThePathHasShrunkToATenth(t *testing.T) {
	try(t, func(a *attempt) {
		b := a.bed("hystartpp resume=on", resumePath())
		b.learn(false)
		b.change(func(p *emulator.Path) { p.Rate, p.Buffer = p.Rate/10, 12*packet })
		b.dial().send(120 * mss)
		b.wantCount("action.resume_jump", 1)
		b.wantCount("action.resume_retreat", 1)
		a.want(b.netstat()["TCPTimeouts"] == 0, "the retreat took a timeout")
		a.want(len(get(get(b.registration.Paths()).List())) == 0, "the record has survived")
	})
}

func TestARecordIsNotUsedAfterItsLifetime(t *testing.T) {
	try(t, func(a *attempt) {
		b := a.bed("hystartpp resume=on resume_lifetime=500ms", resumePath())
		b.learn(false)
		time.Sleep(500 * ms)
		b.dial().send(80 * mss)
		b.wantCount("action.resume_jump", 0)
	})
}
