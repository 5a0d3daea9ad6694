package pricing

import (
	_ "embed"
	"encoding/json"
	"fmt"
	"slices"
	"sync"

	"github.com/llmtrace/llmtrace/internal/model"
)

//go:generate node data/refresh.mjs

// pricesJSON is the data of @pydantic/genai-prices, under the licence in data/LICENSE.
//
//go:embed data/prices.json
var pricesJSON []byte

// catalog is the embedded price table.
type catalog struct {
	Version   string      `json:"version"`
	Providers []*provider `json:"providers"`
}

type provider struct {
	ID string `json:"id"`
	// Names matches the provider's other names, and Makes the models that it makes.
	Names *rule `json:"names"`
	Makes *rule `json:"makes"`
	// Resells lists the providers whose models it sells at their own prices.
	Resells []string `json:"resells"`
	Models  []*entry `json:"models"`
}

// entry is one model at one provider.
type entry struct {
	ID    string `json:"id"`
	Match rule   `json:"match"`
	// OtherUnits marks a model that is billed by the second, page or character.
	OtherUnits bool `json:"other_units"`
	// The last of Periods that applies sets the rates. Variants replace some of them for a service tier.
	Periods  []period `json:"periods"`
	Variants []period `json:"variants"`
	provider *provider
}

// period is rates and when they apply.
type period struct {
	Tier string     `json:"tier"`
	From model.Time `json:"from"`
	// DayStart and DayEnd are seconds after midnight UTC. Equal values mean all day.
	DayStart int64 `json:"day_start"`
	DayEnd   int64 `json:"day_end"`
	rates
}

var loadCatalog = sync.OnceValues(func() (*catalog, error) {
	var loaded catalog
	if err := json.Unmarshal(pricesJSON, &loaded); err != nil {
		return nil, fmt.Errorf("read the embedded price table: %w", err)
	}
	for _, provider := range loaded.Providers {
		for _, entry := range provider.Models {
			entry.provider = provider
		}
	}
	return &loaded, nil
})

func (c *catalog) byID(id string) *provider {
	if i := slices.IndexFunc(c.Providers, func(p *provider) bool { return p.ID == id }); i >= 0 {
		return c.Providers[i]
	}
	return nil
}

// find returns the first entry that matches a name, at the provider or at one that it resells.
func (c *catalog) find(seller *provider, name string) *entry {
	if seller == nil {
		return nil
	}
	for _, id := range slices.Concat([]string{seller.ID}, seller.Resells) {
		for _, entry := range c.byID(id).Models {
			if entry.Match.matches(name, true) {
				return entry
			}
		}
	}
	return nil
}

func (p *period) applies(at model.Time) bool {
	const second, day = 1e9, 86400
	if p.From != 0 && at < p.From {
		return false
	}
	now := int64(at) / second % day
	if p.DayStart < p.DayEnd {
		return now >= p.DayStart && now < p.DayEnd
	}
	return now >= p.DayStart || now < p.DayEnd
}

func (e *entry) ratesAt(at model.Time) *rates {
	for i := len(e.Periods) - 1; i > 0; i-- {
		if e.Periods[i].applies(at) {
			return &e.Periods[i].rates
		}
	}
	return &e.Periods[0].rates
}

// tierRatesAt returns the rates of a service tier, and whether the entry has that tier.
func (e *entry) tierRatesAt(at model.Time, tier string) (merged rates, found bool) {
	for i := range e.Variants {
		if variant := &e.Variants[i]; variant.Tier == tier && variant.applies(at) {
			merged.fillFrom(&variant.rates)
			found = true
		}
	}
	merged.fillFrom(e.ratesAt(at))
	return merged, found
}
