"""The door for user input: conversion, checks and dates. Nothing here knows a filter."""
