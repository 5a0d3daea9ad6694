package parea

import (
	"encoding/json"
	"fmt"

	"github.com/tidwall/gjson"

	"github.com/llmtrace/llmtrace/internal/api"
	"github.com/llmtrace/llmtrace/internal/api/wire"
)

// Import adds a saved reply to a parcel: a page of logs, a list of logs, or one log,
// each with its children. The error joins what is wrong with the bad logs.
func Import(reply []byte, parcel *api.Parcel) (recognised bool, err error) {
	if !json.Valid(reply) {
		return false, nil
	}
	var faults wire.Faults
	switch body := gjson.ParseBytes(reply); {
	case body.Get("results").IsArray() && body.Get("total_pages").Exists():
		importLogs(parcel, "results", body.Get("results"), &faults)
	case body.IsArray() && isLog(body.Get("0")):
		importLogs(parcel, "", body, &faults)
	case isLog(body):
		importLog(parcel, "log", body, &faults)
	default:
		return false, nil
	}
	return true, faults.Join()
}

func isLog(value gjson.Result) bool {
	return value.Get("trace_id").Exists() && value.Get("start_timestamp").Exists()
}

func importLogs(parcel *api.Parcel, path string, logs gjson.Result, faults *wire.Faults) {
	for i, log := range logs.Array() {
		importLog(parcel, fmt.Sprintf("%s[%d]", path, i), log, faults)
	}
}

func importLog(parcel *api.Parcel, path string, saved gjson.Result, faults *wire.Faults) {
	fields := wire.Object{}
	var children gjson.Result
	for name, value := range saved.ForEach {
		if name.Str == "children_logs" {
			children = value
		} else {
			fields[name.Str] = json.RawMessage(value.Raw)
		}
	}
	log, err := parseLog(wire.JSON(fields))
	if err == nil {
		err = log.add(parcel)
	}
	if err != nil {
		*faults = append(*faults, wire.Within(path, err))
	}
	if children.IsArray() {
		importLogs(parcel, path+".children_logs", children, faults)
	}
}
