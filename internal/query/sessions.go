package query

import (
	"bytes"
	"cmp"
	"slices"
	"strings"

	"github.com/llmtrace/llmtrace/internal/model"
)

// SessionSearch asks for one page of sessions, latest first and then by id.
// A session consists of those of its traces that the selection picks.
type SessionSearch struct {
	Selection
	// After leaves out the sessions up to and including this one, and Offset that many more.
	After  *SessionPosition
	Offset int
	Limit  int
}

// SessionPosition is a session's place in the order.
type SessionPosition struct {
	LastAt model.Time
	ID     string
}

func (p SessionPosition) compare(other SessionPosition) int {
	return cmp.Or(cmp.Compare(other.LastAt, p.LastAt), strings.Compare(p.ID, other.ID))
}

// SessionPage is one page of sessions.
type SessionPage struct {
	Sessions []model.Session
	// Next is the position of the last session if more follow.
	Next  *SessionPosition
	Total int64
}

// SessionTally sums traces into sessions.
type SessionTally map[string]*sessionSum

type sessionSum struct {
	model.Session
	userAt  model.Time
	userKey model.TraceKey
}

func (s *sessionSum) position() SessionPosition { return SessionPosition{LastAt: s.LastAt, ID: s.ID} }

// Add counts trace in its session, if it has one. It keeps nothing of trace.
func (t SessionTally) Add(trace *model.Trace) {
	if trace.SessionID == "" {
		return
	}
	at := trace.OccurredAt()
	sum := t[trace.SessionID]
	if sum == nil {
		sum = &sessionSum{Session: model.Session{ID: strings.Clone(trace.SessionID), StartedAt: at, LastAt: at}}
		t[sum.ID] = sum
	}
	sum.StartedAt, sum.LastAt = min(sum.StartedAt, at), max(sum.LastAt, at)
	sum.TraceCount++
	if trace.Status == model.TraceError {
		sum.ErrorTraces++
	}
	sum.Add(&trace.Totals)
	if trace.UserID != "" && (sum.UserID == "" || cmp.Or(cmp.Compare(at, sum.userAt), bytes.Compare(trace.Key[:], sum.userKey[:])) < 0) {
		sum.userAt, sum.userKey = at, trace.Key
		if sum.UserID != trace.UserID {
			sum.UserID = strings.Clone(trace.UserID)
		}
	}
}

// Page returns the page that search asks for.
func (t SessionTally) Page(search SessionSearch) SessionPage {
	sums := make([]*sessionSum, 0, len(t))
	for _, sum := range t {
		if search.After == nil || search.After.compare(sum.position()) < 0 {
			sums = append(sums, sum)
		}
	}
	slices.SortFunc(sums, func(a, b *sessionSum) int { return a.position().compare(b.position()) })
	sums = sums[min(search.Offset, len(sums)):]
	page := SessionPage{Total: int64(len(t))}
	for _, sum := range sums[:min(search.Limit, len(sums))] {
		page.Sessions = append(page.Sessions, sum.Session)
	}
	if search.Limit > 0 && len(sums) > search.Limit {
		next := sums[search.Limit-1].position()
		page.Next = &next
	}
	return page
}
