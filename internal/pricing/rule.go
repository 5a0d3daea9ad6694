package pricing

import (
	"regexp"
	"slices"
	"strings"
)

// rule matches lower-case names. One of its fields is set.
type rule struct {
	Equals     string         `json:"equals"`
	StartsWith string         `json:"starts_with"`
	EndsWith   string         `json:"ends_with"`
	Contains   string         `json:"contains"`
	Regex      *regexp.Regexp `json:"regex"`
	Or         []*rule        `json:"or"`
	And        []*rule        `json:"and"`
	Not        *rule          `json:"not"`
}

// matches applies the rule. If whole is set, what follows a matched part must
// be a mere revision, so that a new model does not take an older one's price.
func (r *rule) matches(name string, whole bool) bool {
	switch {
	case r == nil:
		return false
	case r.Equals != "":
		return name == r.Equals
	case r.StartsWith != "":
		rest, found := strings.CutPrefix(name, r.StartsWith)
		return found && (!whole || isRevision(r.StartsWith, rest))
	case r.Contains != "":
		_, rest, found := strings.Cut(name, r.Contains)
		return found && (!whole || isRevision(r.Contains, rest))
	case r.EndsWith != "":
		return strings.HasSuffix(name, r.EndsWith)
	case r.Regex != nil:
		return r.Regex.MatchString(name)
	case r.Not != nil:
		return !r.Not.matches(name, whole)
	case r.And != nil:
		return !slices.ContainsFunc(r.And, func(part *rule) bool { return !part.matches(name, whole) })
	}
	return slices.ContainsFunc(r.Or, func(part *rule) bool { return part.matches(name, whole) })
}

var (
	// revision is dates, version numbers and release stages, none of which changes a price.
	revision = regexp.MustCompile(`^(?:[-_@:](?:\d{2,}|v\d+(?:\.\d+)?|\d+[km]|latest|default|preview|exp|experimental|beta|thinking|instruct|customtools)|:\d)*$`)
	// openEnded is a pattern that is meant to go on: it stops at a separator or
	// inside a number, or stands for fine-tunes or for the whole Claude 2 family.
	openEnded = regexp.MustCompile(`(?:[-_@:./]|-20\d\d|flash-0)$|^ft:|^claude-2$`)
)

func isRevision(pattern, rest string) bool {
	return revision.MatchString(rest) || openEnded.MatchString(pattern)
}
