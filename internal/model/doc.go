// Package model defines traces, spans and the records they are made of.
// A trace is a pure function of its records: see Resolve and Assembler.
package model
