<View>
  <Text name="input" value="$text" />
  <Choices name="label" toName="input" required="true" choice="single" layout="inline">
    <Choice value="under ＄5" alias="under $5" />
    <Choice value="a &amp; &quot;b&quot;" />
    <Choice value="猫" />
  </Choices>
</View>
