package gateway

import (
	"slwcache/internal/config"
	"slwcache/internal/front/adapter/lanfront"
)

// These have moved to package config. They stay until their callers have followed.
type (
	Config  = config.Config
	Origin  = config.Origin
	Sources = config.Sources
)

// Likewise.
const (
	DefaultDatapath = config.DefaultDatapath
	DefaultPolicy   = config.DefaultPolicy
	DefaultLogLevel = config.DefaultLogLevel
	DefaultMemory   = config.DefaultMemory
	MakeKey         = config.MakeKey
)

// Likewise.
var (
	Datapaths    = config.Datapaths
	Policies     = config.Policies
	LogLevels    = config.LogLevels
	DefineFlags  = config.DefineFlags
	ParseNetwork = config.ParseNetwork
	StatusOf     = lanfront.StatusOf
)
